"""The launcher's side of each job: one module a job, named as the job is. Each has

EXAMPLES                    for --help; and METHOD_HELP, if --method does not mean the usual
add_arguments(parser)       its own flags, whose names are the keywords of `prepare`
prepare(graph, settings, table_options, *, method=..., ...) -> Plan
tabulate(plan, answers)     its own fields of the result, from each live node's answer
summary(result)             its own lines of the printed summary
files(result)               its own files of the run folder, by name
"""

from importlib import import_module
from types import ModuleType

JOBS = ("resistances", "gossip", "optimize")


def job_module(job: str) -> ModuleType:
    assert job in JOBS
    return import_module(f"{__name__}.{job}")
