"""Which cases are measured, and who contends on each. Slow peers are left off large cases."""

from dataclasses import dataclass

OURS = "ours"
# As on a cluster, where the driver cannot read the files of rows.
OURS_AS_JOBS = "ours, passes as jobs"
MLLIB = "MLlib"
SCIKIT_LEARN = "scikit-learn"
FAISS = "faiss, all rows"
FAISS_SAMPLED = "faiss, sampled"
SUPER_FLAT = "superkmeans, flat"
SUPER_HIERARCHICAL = "superkmeans, hierarchical"
QG_KMEANS = "QGKMeans"
RESTARTED = "scikit-learn, 10 restarts"
BREATHING = "bkmeans"

ALL_PEERS = (MLLIB, SCIKIT_LEARN, FAISS, FAISS_SAMPLED, SUPER_FLAT, SUPER_HIERARCHICAL, QG_KMEANS)
_LARGE_PEERS = (FAISS, SUPER_FLAT, SUPER_HIERARCHICAL, QG_KMEANS)
_TALL_PEERS = (MLLIB, FAISS, FAISS_SAMPLED, SUPER_FLAT)


@dataclass(frozen=True)
class Lineup:
    k: int
    peers: tuple[str, ...] = ALL_PEERS
    # Values of `searchEffort` to run besides the default.
    efforts: tuple[float, ...] = ()
    # For a case whose passes the driver makes itself.
    also_as_jobs: bool = False
    planted: bool = False
    # Contenders that take minutes here, and so run with the first seed alone.
    once: tuple[str, ...] = ()
    # The quicker one on all rows. A trial on a sample does not tell which that is.
    mllib_solver: str = "row"
    mllib_limit_seconds: float | None = None
    # The set, where the case has another name.
    source: str | None = None

    @property
    def is_large(self) -> bool:
        """Such a case is in a part of its own, and the peers run once."""
        return self.k > 2000

    @property
    def part(self) -> str:
        if self.planted:
            return "planted"
        return "large-peers" if self.is_large else "speed"

    def runs_once(self, contender: str) -> bool:
        return contender in self.once or (self.is_large and contender in self.peers)

    @property
    def contenders(self) -> tuple[str, ...]:
        as_jobs = [OURS_AS_JOBS] if self.also_as_jobs else []
        return (OURS, *as_jobs, *self.peers, *map(ours_at, self.efforts))


SPEED = {
    "fashion": Lineup(100, _TALL_PEERS, once=(MLLIB,)),
    "fashion-table": Lineup(10, _TALL_PEERS, once=(MLLIB,)),
    "windows": Lineup(
        200, efforts=(0.1, 10), once=(SCIKIT_LEARN,), mllib_solver="block", also_as_jobs=True
    ),
    # faiss samples 256 rows a center, which here is all of them.
    "words": Lineup(
        1024,
        (FAISS, SUPER_FLAT, SUPER_HIERARCHICAL, QG_KMEANS, MLLIB),
        efforts=(0.1, 3),
        once=(MLLIB, FAISS),
        mllib_solver="block",
        mllib_limit_seconds=180,
    ),
    "windows-fifth": Lineup(120),
    "glove100k": Lineup(100, efforts=(0.1, 10), mllib_solver="block"),
    "glove100k-cosine": Lineup(100, mllib_solver="block"),
    "intrusion": Lineup(50, also_as_jobs=True),
    "tall": Lineup(50, _TALL_PEERS, planted=True, once=(MLLIB,), mllib_solver="block"),
    "mid": Lineup(256, _TALL_PEERS, planted=True, once=(MLLIB,), mllib_solver="block"),
    "sparse": Lineup(40, (MLLIB,), planted=True, once=(MLLIB,), mllib_solver="block"),
    "words-4096": Lineup(4096, _LARGE_PEERS, efforts=(0.1,), source="words"),
    "windows-16384": Lineup(16_384, _LARGE_PEERS[1:], efforts=(0.1,), source="windows"),
}

# Each set's k.
QUALITY = {
    "cloud": 50,
    "spam": 50,
    "letter": 26,
    "intrusion": 50,
    "glove100k": 100,
    "pixels": 48,
    "a3": 50,
    "birch1": 100,
    "birch2": 100,
}
QUALITY_PEERS = (MLLIB, RESTARTED, BREATHING)
SYNTHETIC = ("a3", "birch1", "birch2")
RECOVERY = ("s1", "s2", "s3", "s4", "a3", "d31", "unbalance", "birch1", "birch2")

TIMED_PARTS = ("speed", "planted", "large-peers")
CASES = {
    **{part: tuple(name for name in SPEED if SPEED[name].part == part) for part in TIMED_PARTS},
    "quality": tuple(QUALITY),
    "recovery": RECOVERY,
}
QUICK_CASES = {
    "speed": ("fashion-table", "windows", "glove100k-cosine"),
    "planted": ("tall", "sparse"),
    "large-peers": ("windows-16384",),
    "quality": ("cloud", "pixels"),
    "recovery": ("s1",),
}


def ours_at(effort: float) -> str:
    return OURS if effort == 1 else f"{OURS}, effort {effort:g}"


def family(contender: str) -> str:
    """The library, without the way that it is run."""
    return contender.partition(",")[0]
