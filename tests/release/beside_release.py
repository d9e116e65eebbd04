#!/usr/bin/env python3
"""beside_release.py SOURCE_DIR WORK_DIR LIBRARY SPACESCTL: runs this build beside programs of release 0.1.0.

The release is built once, in WORK_DIR, from its commit in this repository's history.
"""
import ast
import os
import signal
import subprocess
import sys
import tempfile
import time
import unittest
from pathlib import Path

RELEASED_COMMIT = "ebbc659c05371df050d5bf40e38d015d5a20d77d"
INCOMPATIBLE, BUSY = 12, 14
FILE_MAPPING, PERSIST = 0x20, 0x100
MIB = 1 << 20

source, work, new_library, new_spacesctl = map(Path, sys.argv[1:5])
old_library, old_programs = work / "build/lib/libspaces.so", work / "build/bin"
container = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]


def succeeds(*words):
    return subprocess.run(words, capture_output=True).returncode == 0


def build_release():
    if not (work / "source").exists():
        archive = subprocess.run(["git", "-C", source, "archive", RELEASED_COMMIT], capture_output=True)
        if archive.returncode != 0:
            print("left out: the tests beside release 0.1.0, which need this repository's git history")
            sys.exit(0)
        (work / "unpacking").mkdir(parents=True, exist_ok=True)
        subprocess.run(["tar", "-x", "-C", work / "unpacking"], input=archive.stdout, check=True)
        (work / "unpacking").rename(work / "source")
    subprocess.run(["cmake", "-S", work / "source", "-B", work / "build", "-G", "Ninja", "--log-level=WARNING",
                    "-DBUILD_TESTING=OFF", "-DCMAKE_BUILD_TYPE=None"], check=True)
    subprocess.run(["cmake", "--build", work / "build", "-j2", "--target", "spaces", "spacesctl", "spacesd"],
                   check=True, stdout=subprocess.DEVNULL)


class Client:
    def __init__(self, library, prefix=()):
        self.process = subprocess.Popen([*prefix, sys.executable, Path(__file__).with_name("client.py"), library],
                                        stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True,
                                        start_new_session=True)

    def start(self, line):
        print(line, file=self.process.stdin, flush=True)

    def result(self):
        return ast.literal_eval(self.process.stdout.readline())

    def __call__(self, line):
        self.start(line)
        return self.result()

    def kill(self):
        if self.process.returncode is None:
            os.killpg(self.process.pid, signal.SIGKILL)
            self.process.communicate()


class InSegment(unittest.TestCase):
    flags = PERSIST

    def setUp(self):
        self.folder = Path(self.enterContext(tempfile.TemporaryDirectory()))
        self.name = f"release-test-{os.getpid()}" if self.flags == PERSIST else str(self.folder / "chunk")
        if self.flags == PERSIST:
            self.addCleanup(succeeds, new_spacesctl, "remove", self.name, "--force")

    def start(self, library, prefix=()):
        client = Client(library, prefix)
        self.addCleanup(client.kill)
        return client

    def opens(self, client):
        return client(f"attach({self.name!r}, {16 * MIB}, {self.flags})")

    def attach(self, library, prefix=()):
        client = self.start(library, prefix)
        self.assertTrue(self.opens(client), client("error()"))
        return client

    def assert_upgrade_is_refused(self, new):
        self.assertEqual(new(f"on_chunk('set_quota', {MIB})"), -1)
        self.assertEqual((new("error()")[0], new("version()")), (BUSY, 1))

    def assert_upgrades(self, new):
        self.assertEqual(new(f"on_chunk('set_quota', {MIB})"), 0, new("error()"))
        self.assertEqual(new("version()"), 2)
        old = self.start(old_library)
        self.assertFalse(self.opens(old))
        self.assertEqual(old("error()")[0], INCOMPATIBLE)

    def test_old_and_new_share_a_chunk_whichever_made_it(self):
        for order in (old_library, new_library), (new_library, old_library):
            first, second = (self.attach(library) for library in order)
            self.assertTrue(first("store('count', '\\0' * 8)"))
            for client in first, second:
                client.start("churn(3000)")
            self.assertEqual(max(first.result(), second.result()), 6000)
            self.assertEqual((second("lease()"), first("on_chunk('reap')"), second("on_chunk('lock')")), (True, 0, 1))
            second.kill()
            self.assertEqual((first("on_chunk('lock')"), first("on_chunk('reap')")), (2, 1))
            self.assertEqual((first("on_chunk('check')"), first("version()"), first("on_chunk('destroy')")), (1, 1, 1))
            self.assertTrue(succeeds(*([new_spacesctl, "remove"] if self.flags == PERSIST else ["rm"]), self.name))

    def test_an_upgrade_waits_for_the_last_old_client_and_keeps_its_data(self):
        old, new, bystander = self.attach(old_library), self.attach(new_library), self.attach(new_library)
        self.assertTrue(old("store('note', 'hello') and lease()") and bystander("lease()"))
        new("fork_idle_child()")
        self.assert_upgrade_is_refused(new)
        old.kill()
        self.assert_upgrades(new)
        self.assertEqual((new("on_chunk('reap')"), new("load('note')"), new("on_chunk('check')")), (1, "hello", 1))

    def test_an_old_programs_idle_child_prevents_an_upgrade(self):
        new, old = self.attach(new_library), self.attach(old_library)
        child = old("fork_idle_child()")
        self.assertEqual(old("on_chunk('destroy')"), 1)
        self.assert_upgrade_is_refused(new)
        old(f"end_child({child})")
        self.assert_upgrades(new)

    def test_a_client_that_has_called_exec_does_not_hide_an_old_programs_child(self):
        new, old, launcher = self.attach(new_library), self.attach(old_library), self.attach(new_library)
        child = old("fork_idle_child()")
        self.assertEqual((old("on_chunk('destroy')"), launcher("start_again()")), (1, "started"))
        self.assert_upgrade_is_refused(new)
        self.assertTrue(self.opens(launcher))
        self.assert_upgrade_is_refused(new)
        old(f"end_child({child})")
        self.assert_upgrades(new)

    def test_a_second_pid_namespace_waits_for_the_last_old_client(self):
        if not succeeds(*container, "true"):
            return print(f"left out: {self.id()}, which needs PID namespaces")
        old, new, stranger = self.attach(old_library), self.attach(new_library), self.start(new_library, container)
        self.assertTrue(old("lease()") and new("lease()"))
        self.assertFalse(self.opens(stranger))
        self.assertEqual((stranger("error()")[0], new("version()")), (BUSY, 1))
        old.kill()
        self.assertTrue(self.opens(stranger), stranger("error()"))
        self.assertEqual((stranger("on_chunk('reap')"), new("version()")), (1, 2))

    def test_dumps_restore_from_one_release_to_the_other_until_an_upgrade(self):
        new, copy = self.attach(new_library), f"release-test-{os.getpid()}-copy"
        self.assertTrue(new("store('note', 'hello')"))
        old_spacesctl, dump = old_programs / "spacesctl", self.folder / "dump"
        for is_upgraded, dumper, restorer, library in [(False, old_spacesctl, new_spacesctl, new_library),
                                                       (False, new_spacesctl, old_spacesctl, old_library),
                                                       (True, new_spacesctl, new_spacesctl, new_library)]:
            if is_upgraded:
                self.assert_upgrades(new)
            self.assertTrue(succeeds(dumper, "dump", self.name, dump, "--force"))
            self.assertEqual(succeeds(old_spacesctl, "check", dump), not is_upgraded)
            self.assertTrue(succeeds(restorer, "restore", dump, copy))
            self.addCleanup(succeeds, new_spacesctl, "remove", copy, "--force")
            reader = self.start(library)
            self.assertEqual(reader(f"attach({copy!r}) and load('note')"), "hello")
            self.assertEqual(reader("version()"), 2 if is_upgraded else 1)
            if is_upgraded:
                self.assertEqual(reader("on_chunk('set_quota', 0)"), MIB)
            reader.kill()
            self.assertTrue(succeeds(new_spacesctl, "remove", copy))


class InFile(InSegment):
    flags = FILE_MAPPING


class WithDaemon(unittest.TestCase):
    flags = PERSIST
    setUp, start, opens, attach = InSegment.setUp, InSegment.start, InSegment.opens, InSegment.attach

    def test_an_old_daemon_reaps_new_clients_and_prevents_an_upgrade(self):
        new, victim = self.attach(new_library), self.attach(new_library)
        self.assertTrue(victim("lease()"))
        victim.kill()
        words = [old_programs / "spacesd", "--chunk", f"{self.name}=16M"]
        with subprocess.Popen(words, stderr=subprocess.DEVNULL) as daemon:
            try:
                deadline = time.monotonic() + 60
                while new("on_chunk('count')") != 0:
                    self.assertLess(time.monotonic(), deadline)
                InSegment.assert_upgrade_is_refused(self, new)
            finally:
                daemon.terminate()
        InSegment.assert_upgrades(self, new)


build_release()
unittest.main(argv=sys.argv[:1] + sys.argv[5:])
