"""`flexshare explain`: one service's delay and cost, or its refusal."""

import click

from flexshare.api.resource import NetworkService
from flexshare.cli.live import take_survey
from flexshare.cli.naming import find
from flexshare.cli.options import cluster_options, current_target, files_option
from flexshare.cli.terminal import show
from flexshare.cli.views.explanation import describe_service
from flexshare.cli.views.overview import overview
from flexshare.cli.what_if import looser_targets


@click.command()
@click.argument("service")
@files_option(required=False)
@cluster_options
def explain(service: str, files: tuple[str, ...]) -> None:
    """Show a service's delay and cost hop by hop, or its refusal.

    SERVICE is NAME or NAMESPACE/NAME. With -f, explains it in the plan of those files and needs no cluster.
    """
    survey, namespace = take_survey(files, service)
    keys = [s.key for s in survey.inputs.of(NetworkService) if namespace in (None, s.key.namespace)]
    key = find("NetworkService", service, keys, namespace or current_target().namespace)
    pop, row = next((pop, row) for pop in overview(survey) for row in pop.services if row.key == key)
    show(describe_service(pop, row, looser_targets(survey, key)))
