/*
 * The protocol and the turns, for Spin. model.test.ts runs it.
 *
 * Cluster A has pods 0 and 1, and cluster B has pod 2, under maxUnavailable: 1. Each pod has a client that wants
 * it gone, and that asks a replica of its own. So A has two replicas. B runs either our guard or the Go original.
 *
 * There is no clock. A bound such as "the API server has given up on this delete" is a step that may come at any
 * time, and that whatever relies on the bound must wait for.
 */

#ifndef FAULTS
#define FAULTS 1
#endif

#ifndef HOLDS_LAPSE
#define HOLDS_LAPSE true
#endif

#define PODS 3
#define clusterOf(p) (p / 2)

mtype = { UP, DOWN, REPLACED };

mtype pod[PODS] = UP;
mtype cache[5] = UP;      /* What replica r last saw of pod p of its own cluster. */
#define cached(r, p) cache[2 * r + p % 2]

bool reserving[PODS];     /* In the Lease, and its attempt may still withdraw it. */
bool reserved[PODS];      /* In the Lease until it lapses: approved, or left behind by a fault. */
bool inDoubt[PODS];       /* A write that failed, and may still land. */
bool deleting[PODS];      /* Approved, and the API server may still commit it. */
bool lockedByOriginal;    /* In A's Lease. */

byte ticket[PODS];        /* Zero if the client does not wait. The lower is the older. */
byte tickets;
bool hold[PODS];
bool forfeited[PODS];
bool cancelled[PODS];

bool runsOriginal;        /* In B. */
bool seesLess;            /* Replica 1 always counts a pod too few, as behind a cut link. */
byte faults = FAULTS;

#define isReserved(p) (reserving[p] || reserved[p])
#define hasRoom (pod[0] != DOWN && pod[1] != DOWN && pod[2] != DOWN && !isReserved(0) && !isReserved(1) && !isReserved(2))
#define isSeenDown (cache[0] == DOWN || cache[1] == DOWN || cache[2] == DOWN || cache[3] == DOWN || cache[4] == DOWN)
/* A request with no ticket yet is the youngest, and ids settle the rest. */
#define isOlder(p, q) (ticket[p] && (!ticket[q] || ticket[p] < ticket[q]) || !ticket[p] && !ticket[q] && p < q)
#define holdsUp(p, q) (p != q && hold[p] && !forfeited[p] && isOlder(p, q))
#define mustWait(q) (holdsUp(0, q) || holdsUp(1, q) || holdsUp(2, q))

/* What a count takes from a Lease. It reads that first and a cache second, and anything can happen between. */
#define FREE 0
#define LASTING 1
#define YOUNGER 2
#define entryOf(p) (!isReserved(p) -> FREE : (!reserved[p] && clusterOf(p) != clusterOf(me) && isOlder(me, p) -> YOUNGER : LASTING))

#define hasYoungerRival (entryOf(0) == YOUNGER || entryOf(1) == YOUNGER || entryOf(2) == YOUNGER)

inline judge(r, p, entry) {
  lacksRoom = lacksRoom || cached(r, p) == DOWN || (cached(r, p) == UP && entry == LASTING);
  contested = contested || (cached(r, p) == UP && entry == YOUNGER)
}

/* The other two pods must be healthy. A call to A may reach either of its replicas. */
inline countFleet() {
  if
  :: atomic { me == 2 -> first = entryOf(0); second = entryOf(1) };
    atomic {
      if
      :: judge(0, 0, first); judge(0, 1, second)
      :: judge(1, 0, first); judge(1, 1, second)
      fi;
      first = FREE; second = FREE
    }
  :: atomic { me < 2 -> second = entryOf(2) };
    atomic {
      judge(me, (1 - me), first);
      if
      :: runsOriginal -> lacksRoom = lacksRoom || pod[2] == DOWN
      :: else -> judge(2, 2, second)
      fi;
      lacksRoom = lacksRoom || (me == 1 && seesLess); second = FREE
    }
  fi
}

/* A replica and its client. */
proctype Guard(byte me) {
  bool lacksRoom, contested;
  byte first, second;

ask:
  /* The forecast writes nothing. It is only advice, so it may as well be exact, and out of date at once. */
  atomic {
    if
    :: me == 1 && seesLess ->
      forfeited[me] = hold[me] && hasRoom; /* It is refused while the others hold room for it. */
      goto refuse
    :: else -> if :: (!hasRoom && !reserved[me]) || mustWait(me) -> goto refuse :: else fi
    fi
  };

#ifdef COUNT_FIRST
  countFleet();
#endif
  /* The write shows which reservations of its own cluster came before it. */
  atomic {
    if
    :: me < 2 && lockedByOriginal -> goto refuse
    :: me < 2 && !lockedByOriginal -> reserving[me] = true; first = entryOf((1 - me))
    :: me == 2 -> reserving[me] = true
    :: faults > 0 -> faults--; inDoubt[me] = true; goto refuse
    fi
  };

count:
#ifndef COUNT_FIRST
  countFleet();
#endif
  atomic {
    if
    :: faults > 0 ->
      /* The replica is killed. Its reservation stays, and its client's place is lost. */
      faults--; reserved[me] = true; ticket[me] = 0; hold[me] = false
    :: !lacksRoom && contested && !hasYoungerRival -> contested = false; goto count /* The older counts again. */
    :: lacksRoom || (!contested && mustWait(me)) -> reserving[me] = false; goto refuse
    :: !lacksRoom && !contested && !mustWait(me) ->
      reserved[me] = true; deleting[me] = true; ticket[me] = 0; hold[me] = false
    fi;
    reserving[me] = false; lacksRoom = false; contested = false; first = FREE
  };
  atomic {
    !deleting[me];
    if
    :: pod[me] == UP -> goto ask
    :: else -> goto done
    fi
  };

refuse:
  atomic {
    if
    :: !ticket[me] -> tickets++; ticket[me] = tickets
    :: else
    fi;
    hold[me] = true; lacksRoom = false; contested = false; first = FREE
  };
  /* A try that can change nothing is left out. So every run is finite unless it is a livelock, and needs no fairness. */
  if
  :: atomic { me == 1 && seesLess && hasRoom && !forfeited[me] && HOLDS_LAPSE -> goto ask }
  :: atomic { !(me == 1 && seesLess) && hasRoom && !mustWait(me) && !isSeenDown && !lockedByOriginal -> goto ask }
  :: atomic { faults > 0 -> faults--; cancelled[me] = true }
  fi;
  hold[me] = !HOLDS_LAPSE; /* It does not come when it is due. */
done:
  skip
}

/* It locks, counts, and reserves nothing. It is safe only if its delete commits before its lock ends. */
proctype Original() {
  bool lacksRoom, contested;
  byte me = 2, first, second, tries;
  do
  :: atomic { tries < 2 && pod[2] == UP -> tries++; lockedByOriginal = true };
    countFleet();
    atomic { pod[2] = (lacksRoom || contested -> UP : DOWN); lacksRoom = false; contested = false };
    lockedByOriginal = false
  :: else -> cancelled[2] = true; break
  od
}

#define isSeenGone(p) (cached(p, p) != UP && (p == 2 || cached((1 - p), p) != UP))
#ifdef NO_LAPSE
#define mayEnd(p) isSeenGone(p)
#else
/* Past the bound, a live read finds the pod, or no cache can still show it. */
#define mayEnd(p) (!deleting[p] && (pod[p] == UP || isSeenGone(p)))
#endif

/* What happens to a pod outside any request: the API server, the kubelet, the watches and the sweeper. */
#define stepsOf(p) \
  :: atomic { inDoubt[p] -> inDoubt[p] = false; if :: reserved[p] = true :: skip fi } \
  :: atomic { deleting[p] -> deleting[p] = false; pod[p] = DOWN } \
  :: atomic { deleting[p] && faults > 0 -> faults--; deleting[p] = false } /* Another webhook denies it. */ \
  :: atomic { pod[p] == DOWN -> pod[p] = REPLACED } \
  :: atomic { cached(p, p) != pod[p] -> cached(p, p) = pod[p] } \
  :: atomic { reserved[p] && mayEnd(p) -> reserved[p] = false }

proctype World() {
  do
  stepsOf(0)
  stepsOf(1)
  stepsOf(2)
  :: atomic { cached(1, 0) != pod[0] -> cached(1, 0) = pod[0] }
  :: atomic { cached(0, 1) != pod[1] -> cached(0, 1) = pod[1] }
  od
}

init {
  atomic {
    if :: runsOriginal = true :: skip fi;
    if :: seesLess = true :: skip fi;
    run Guard(0); run Guard(1); run World();
    if
    :: runsOriginal -> run Original()
    :: else -> run Guard(2)
    fi
  }
}

#define isThrough(p) (pod[p] != UP || cancelled[p])

ltl budgetHolds { [] ((pod[0] == DOWN) + (pod[1] == DOWN) + (pod[2] == DOWN) <= 1) }
ltl reservationsEnd { <> [] (!isReserved(0) && !isReserved(1) && !isReserved(2)) }
ltl waitsPass { <> (isThrough(0) && (isThrough(1) || seesLess) && isThrough(2)) }
