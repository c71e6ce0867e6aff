"""Random arrivals, edits, departures and crashes. `plan` judges every admitted service's delay after each step."""

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from tests.decision.plans import applied, identity, plan, running, without
from tests.resources import function, group, link, pop, service

FUNCTIONS = ("f", "g", "h")
names = st.sampled_from([f"s{number}" for number in range(6)])
pops = st.builds(
    lambda small, large, priorities, delay: pop(
        group("small", small, 1), group("large", large, 2, 13), priorities=priorities, networkDelay={"default": delay}
    ),
    st.sampled_from([5, 3, 1]),
    st.integers(0, 2),
    st.sampled_from(["PerVNF", "PerFlow", "PerService"]),
    st.sampled_from(["0s", "2ms"]),
)
functions = st.builds(
    function,
    st.sampled_from(FUNCTIONS),
    st.sampled_from(["5ms", "10ms", "30ms"]),
    st.sampled_from(["Preemptive", "NonPreemptive", "FIFO"]),
)


@st.composite
def services(draw):
    chain = draw(st.lists(st.sampled_from(FUNCTIONS), min_size=1, max_size=3, unique=True))
    links = [link(chain[0], name, draw(st.sampled_from([1, 0.3, 2]))) for name in chain[1:]]
    links += [link(chain[-1], chain[0], fraction) for fraction in draw(st.sampled_from([[], [], [0.2], [4]]))]
    return service(
        draw(names),
        *({"name": name, "isolated": draw(st.integers(0, 5)) == 5} for name in chain),
        rate=draw(st.sampled_from([10, 3, 25, 60, 150])),
        delay=draw(st.sampled_from(["200ms", "1s", "60ms", "25ms"])),
        links=links,
        pinned=draw(st.integers(0, 3)) == 3,
        delayMetric=draw(st.sampled_from(["EveryFunction", "AverageFlow"])),
    )


class History(RuleBasedStateMachine):
    @initialize(first=pops, tenants=st.lists(services(), min_size=2, max_size=4))
    def start(self, first, tenants):
        self.items = plan(*applied([], first, *map(function, FUNCTIONS), *tenants))

    def step(self, stored, leaving=()):
        before, self.items = running(self.items), plan(*stored)
        assert before - set(leaving) <= running(self.items), "a running service was evicted"

    @rule(change=st.one_of(services(), services(), functions, pops))
    def apply(self, change):
        self.step(applied(self.items, change))

    @rule(name=names | st.sampled_from(FUNCTIONS))
    def delete(self, name):
        self.step(without(self.items, name), leaving=[name])

    @rule(change=services(), random=st.randoms(use_true_random=False))
    def crash_while_writing(self, change, random):
        """Only some of the new plan's VNFInstances are written, and none of its statuses."""
        stored = applied(self.items, change)
        old, new = ({identity(item): item for item in items} for items in (stored, plan(*stored)))
        torn = [(new if key[0] == "VNFInstance" and random.random() < 0.5 else old).get(key) for key in (old | new)]
        self.step([item for item in torn if item])

    @invariant()
    def planning_again_changes_nothing(self):
        assert plan(*self.items) == self.items


TestHistory = History.TestCase
TestHistory.settings = settings(
    max_examples=15,
    stateful_step_count=12,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
