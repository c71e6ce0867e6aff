import pytest

pytest.register_assert_rewrite("tests.e2e.site")

from tests.e2e import operator  # noqa: E402
from tests.e2e.kube import KUBECONFIG, kubectl  # noqa: E402
from tests.e2e.site import Site  # noqa: E402


@pytest.fixture(scope="session", autouse=True)
def cluster():
    if not KUBECONFIG.exists():
        pytest.fail("these tests need this checkout's cluster: run `make cluster-up`, or `make test-e2e`")
    kubectl("label", "--overwrite", "namespace", operator.NAMESPACE, "pod-security.kubernetes.io/enforce=restricted")


@pytest.fixture
def site():
    """A new `restricted` namespace. Its state and the operator's log are printed for pytest to show on a failure."""
    made = Site()
    yield made
    print(made.kubectl("get", "flexshare,pods,endpointslices", "-o", "wide", check=False).stdout)
    logs = ("logs", "-n", operator.NAMESPACE, "-l", "app.kubernetes.io/instance=flexshare", "--tail=40")
    print(kubectl(*logs, check=False).stdout)
    made.remove()
