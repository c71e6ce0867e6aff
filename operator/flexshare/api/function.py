"""NetworkFunction: a VNF that the PoP's owner offers to tenants."""

from typing import Annotated, Self

from pydantic import Field, field_validator, model_validator

from flexshare.api.schema import AnyObject, Json, Model, Status, documented, rules
from flexshare.api.units import PositiveDuration
from flexshare.planner.model import Queueing

_ONE_SOURCE = "give either template or emulate: true"
_ONE_QUEUE = "emulate, gate and followsTable exclude each other"
_GATE_CANNOT_PREEMPT = "a gate cannot interrupt a request, so queueing must be NonPreemptive or FIFO"


class FunctionSpec(
    Model,
    json_schema_extra=rules(
        ("has(self.template) != self.emulate", _ONE_SOURCE),
        ("(self.emulate ? 1 : 0) + (self.gate ? 1 : 0) + (self.followsTable ? 1 : 0) <= 1", _ONE_QUEUE),
        ("!self.gate || self.queueing != 'Preemptive'", _GATE_CANNOT_PREEMPT),
    ),
):
    """A network function that services in this namespace's PoPs can use."""

    cpu_per_flow: PositiveDuration
    """The mean CPU time of one flow on one core, as in `250us` or `1.1ms`."""
    queueing: Annotated[Queueing, Field(strict=False)]
    """How the function orders flows. Targets hold only if this is true: an image that ignores priorities is FIFO."""
    port: int | None = Field(None, ge=1, le=65535)
    """Where the template's first container serves; 8080 if not given. If given, a pod must listen to be ready."""
    template: AnyObject | None = None
    """A pod template. Its first container gets the planned CPU as both request and limit."""
    emulate: bool = False
    """Run the built-in function, which burns `cpuPerFlow` for each HTTP request, instead of a template."""
    gate: bool = False
    """Put HAProxy in front of the template's HTTP container, which makes it a NonPreemptive priority queue."""
    follows_table: bool = False
    """The template's image reads the table itself: it serves each service on its own port and reports the version."""

    @property
    def serving_port(self) -> int:
        return self.port or 8080

    @property
    def reads_table(self) -> bool:
        return self.emulate or self.gate or self.follows_table

    @field_validator("template")
    @classmethod
    def _has_the_shape_of_a_pod(cls, template: Json) -> Json:
        # Only what the operator itself reads is checked; the API server judges the rest when the pod is made.
        _check_shape(template, _POD_SHAPE, "")
        containers = (template.get("spec") or {}).get("containers")
        if not containers or not isinstance(containers[0].get("name"), str):
            raise ValueError("spec.containers must hold at least one container, with a name")
        return template

    @model_validator(mode="after")
    def _options_agree(self) -> Self:
        if (self.template is not None) == self.emulate:
            raise ValueError(_ONE_SOURCE)
        if self.emulate + self.gate + self.follows_table > 1:
            raise ValueError(_ONE_QUEUE)
        if self.gate and self.queueing is Queueing.PREEMPTIVE:
            raise ValueError(_GATE_CANNOT_PREEMPT)
        return self


_CONTAINER_SHAPE = {
    "resources": {"requests": {}, "limits": {}},
    "env": [{}],
    "lifecycle": {},
    "volumeMounts": [{}],
    "resizePolicy": [{}],
}
_POD_SHAPE = {
    "metadata": {"labels": {}, "annotations": {}},
    "spec": {
        "containers": [_CONTAINER_SHAPE],
        "volumes": [{}],
        "tolerations": [{}],
        "imagePullSecrets": [{}],
        "nodeSelector": {},
    },
}


def _check_shape(value: object, shape: object, path: str) -> None:
    if isinstance(shape, list):
        if not isinstance(value, list):
            raise ValueError(f"{path} must be a list")
        for index, item in enumerate(value):
            _check_shape(item, shape[0], f"{path}[{index}]")
    elif isinstance(shape, dict):
        if not isinstance(value, dict):
            raise ValueError(f"{path} must be a mapping")
        for name, inner in shape.items():
            if value.get(name) is not None:
                _check_shape(value[name], inner, f"{path}.{name}".lstrip("."))


@documented
class FunctionStatus(Status, total=False):
    """How the function is used. Condition: `Accepted`."""

    instances: int
    """How many instances run it."""
    measuredCpuPerFlow: str
    """The CPU time a flow that Prometheus reports, where there is data."""
