"""One pytest run across MPI ranks.

All ranks first run the `collective` tests together. Each other module then goes to whichever
rank is free, and rank 0 reports everything.
"""

import io
import os
import shutil
import sys
import time
import warnings

import pytest
from _pytest.config import create_terminal_writer
from _pytest.runner import runtestprotocol

LONGEST = ("test_docs.py", "training", "compiled", "cli", "dg")
"""These come first, in this order, since one rank would idle while the other ended on them."""


class Ranks:
    def __init__(self, comm, folder):
        self.comm = comm
        self.folder = folder
        self.reports = []
        self.warnings = []
        self.finished = False

    @pytest.hookimpl(wrapper=True, tryfirst=True)
    def pytest_sessionstart(self, session):
        self.session = session
        self.config = session.config
        if self.comm.rank:
            reporter = self.config.pluginmanager.get_plugin("terminalreporter")
            reporter._tw = create_terminal_writer(self.config, io.StringIO())
        return (yield)

    def pytest_report_header(self):
        return f"MPI ranks: {self.comm.size}"

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtestloop(self, session):
        collected = self.exchange(([item.nodeid for item in session.items], session.testsfailed))
        if any(other != collected[0] for other in collected):
            raise session.Interrupted("the ranks did not collect the same tests")
        if session.testsfailed and not self.config.option.continue_on_collection_errors:
            self.finished = True
            return None
        if not self.config.option.collectonly:
            self.run_all(session.items)
        self.finished = True
        return True

    def run_all(self, items):
        collective, modules = [], {}
        for item in items:
            if item.get_closest_marker("collective"):
                collective.append(item)
            else:
                modules.setdefault(item.path, []).append(item)
        self.run(collective)
        ordered = sorted(modules, key=lambda path: [name not in path.parts for name in LONGEST])
        for index, module in enumerate(map(modules.get, ordered)):
            if self.claim(index):
                self.run(module)
        everything = self.exchange((self.reports, self.warnings))
        if self.comm.rank == 0:
            for reports, caught in everything[1:]:
                self.replay(reports, caught)

    def run(self, items):
        # Naming the session as what comes next keeps its fixtures alive between modules.
        for item, following in zip(items, [*items[1:], self.session]):
            if self.session.shouldfail or self.session.shouldstop:
                return
            self.config.hook.pytest_runtest_protocol(item=item, nextitem=following)

    def claim(self, index):
        try:
            (self.folder / f"module-{index}").mkdir()
        except FileExistsError:
            return False
        return True

    @pytest.hookimpl(tryfirst=True)
    def pytest_runtest_protocol(self, item, nextitem):
        item.ihook.pytest_runtest_logstart(nodeid=item.nodeid, location=item.location)
        reports = runtestprotocol(item, log=False, nextitem=nextitem)
        if item.get_closest_marker("collective"):
            reports = self.worst_of_all_ranks(reports)
        else:
            self.reports.append([self.pack(report) for report in reports])
        self.log(reports)
        return True

    def worst_of_all_ranks(self, reports):
        failures = [report for report in reports if report.failed]
        for report in failures:
            report.sections.append(("MPI", f"failed on rank {self.comm.rank}"))
        packed = self.exchange([self.pack(report) for report in reports], failures)
        ranks = [[self.unpack(data) for data in rank] for rank in packed]
        return max(ranks, key=lambda rank: any(report.failed for report in rank))

    def replay(self, tests, caught):
        hook = self.config.hook
        for packed in tests:
            reports = [self.unpack(data) for data in packed]
            hook.pytest_runtest_logstart(nodeid=reports[0].nodeid, location=reports[0].location)
            self.log(reports)
        for nodeid, name, text, filename, line in caught:
            message = warnings.WarningMessage(text, type(name, (Warning,), {}), filename, line)
            hook.pytest_warning_recorded.call_historic(
                kwargs=dict(warning_message=message, when="runtest", nodeid=nodeid, location=None)
            )

    def log(self, reports):
        hook = self.config.hook
        for report in reports:
            hook.pytest_runtest_logreport(report=report)
        hook.pytest_runtest_logfinish(nodeid=reports[0].nodeid, location=reports[0].location)

    def pytest_warning_recorded(self, warning_message, when, nodeid):
        if self.comm.rank and when == "runtest":
            w = warning_message
            self.warnings.append(
                (nodeid, w.category.__name__, str(w.message), w.filename, w.lineno)
            )

    def pack(self, report):
        return self.config.hook.pytest_report_to_serializable(config=self.config, report=report)

    def unpack(self, data):
        return self.config.hook.pytest_report_from_serializable(config=self.config, data=data)

    def exchange(self, value, failures=()):
        """Gather from all ranks, sleeping meanwhile: a blocking MPI call would spin on a core."""
        deadline = time.monotonic() + float(os.environ.get("REPOD_TEST_PATIENCE", 60))
        request = self.comm.Ibarrier()
        while not request.Test():
            # The others may be waiting in a collective call that the failure skipped.
            if failures and time.monotonic() > deadline:
                self.abort(failures[0])
            time.sleep(0.01)
        return self.comm.allgather(value)

    def abort(self, report):
        print(f"\n{report.longreprtext}", file=sys.stderr)
        print(f"FAILED {report.nodeid} on rank {self.comm.rank} alone", file=sys.stderr, flush=True)
        time.sleep(0.5)  # mpirun drops output that it has not yet passed on
        self.comm.Abort(1)

    def pytest_unconfigure(self):
        if not self.finished:
            return
        # A rank that exits with a failure ends the others, so the summary must be out by then.
        sys.stdout.flush()
        if any(self.exchange(self.session.testsfailed)):
            time.sleep(0.5)
        elif self.comm.rank == 0:
            shutil.rmtree(self.folder, ignore_errors=True)
