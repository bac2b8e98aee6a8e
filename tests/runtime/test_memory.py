import pytest

from cortide_runtime import memory


@pytest.fixture(autouse=True)
def uncached(monkeypatch):
    monkeypatch.setattr(memory, "granted_memory", memory.granted_memory.__wrapped__)
    monkeypatch.setattr(memory, "_LIMIT_FILES", ())


@pytest.mark.parametrize(
    "variables",
    [{"SLURM_MEM_PER_NODE": "600"}, {"SLURM_MEM_PER_CPU": "200", "SLURM_CPUS_ON_NODE": "3"}],
)
def test_slurm_says_what_it_granted(monkeypatch, variables):
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    assert memory.spare_memory() < memory.granted_memory() == 600 * 2**20


def test_a_job_whose_limit_is_unknown_has_no_memory_to_spare(monkeypatch):
    assert memory.spare_memory() > 0
    monkeypatch.setenv("PBS_JOBID", "7.server")
    assert memory.spare_memory() == 0
