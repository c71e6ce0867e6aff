from prometheus_client.parser import text_string_to_metric_families

from flexshare.dataplane.metrics import Metrics
from tests.dataplane.loopback import entry, table


def samples(metrics, name):
    families = text_string_to_metric_families(metrics.render())
    return [sample for family in families for sample in family.samples if sample.name == f"flexshare_{name}"]


def test_histograms_are_cumulative_and_outlive_a_change_of_table():
    metrics, service = Metrics(sees_whole_flows=True), entry("a", 20000)
    metrics.follow(table(service))
    for seconds in (0.01, 0.02, 60):
        metrics.of(service).sojourn.observe(seconds)

    metrics.follow(table(entry("a", 20001, priority=3)))

    buckets = {sample.labels["le"]: sample.value for sample in samples(metrics, "function_sojourn_seconds_bucket")}
    assert [buckets[bound] for bound in ("0.005", "0.01", "0.025", "10.0", "+Inf")] == [0, 1, 2, 2, 3]
    assert [sample.value for sample in samples(metrics, "function_sojourn_seconds_sum")] == [60.03]


def test_only_entries_have_service_series_and_names_stay_text():
    name = 'a"}\\\n'
    metrics = Metrics(sees_whole_flows=True)
    metrics.follow(table(entry(name, 20000, entry=True), entry("inner", 20001)))

    [sample] = samples(metrics, "service_arrivals_total")

    assert sample.labels == {"pop": "pop", "function": "fn", "service_namespace": "tenant", "service": name}
    assert len(samples(metrics, "function_arrivals_total")) == 2
