"""A change to the cluster as a value. All but a creation name the object's uid, so none can hit a namesake."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

from flexshare.api.kinds import Kind
from flexshare.api.resource import CustomResource, Key
from flexshare.api.schema import Json

Verb = Literal["create", "merge", "replace", "status", "resize", "delete"]


class Subject(NamedTuple):
    """What a write is about, for backing off and for telling why it failed."""

    kind: Kind
    key: Key
    verb: Verb


@dataclass(frozen=True, slots=True)
class Write:
    """`body` is a manifest to create, a patch to merge or to resize with, or the values of the paths to replace."""

    verb: Verb
    kind: Kind
    key: Key
    uid: str
    body: Json

    @property
    def subject(self) -> Subject:
        return Subject(self.kind, self.key, self.verb)


def create(kind: Kind, manifest: Json) -> Write:
    return Write("create", kind, Key.of(manifest), "", manifest)


def delete(kind: Kind, key: Key, uid: str) -> Write:
    return Write("delete", kind, key, uid, {})


def set_status(resource: CustomResource, status: object) -> list[Write]:
    """Nothing, when the status is already so."""
    if resource.status == status:
        return []
    return [Write("status", resource.kind, resource.key, resource.uid, {"/status": status})]
