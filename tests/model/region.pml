/* The protocol of libspaces/region/, with a death possible before every access to shared memory.
 *
 * The region is one page, which may be cut into two SMALL blocks or one LARGE one. Two workers run for ever; one that
 * dies starts again as a new client, so deaths are unlimited, and a repair or a reap may be killed as well. A worker
 * may try any hint, scan or sweep at any time, which covers every stale one. Memory is sequentially consistent: the
 * mark that a buffered store can lose on x86 is outside the model, and rescan_marks recovers it. */

/* FAULT=number in the verifier's environment breaks the protocol in one of these ways, and each must be caught. */
#define FAULT_TAKE_WITHOUT_CAS 1
#define FAULT_WRITE_WORDS_BEFORE_COMMIT 2
#define FAULT_WRITE_OVER_LIVE_WORDS 3
#define FAULT_RETIRE_WITHOUT_CAS 4
#define FAULT_REPAIR_LEAVES_ZERO_WORDS 5
#define FAULT_UNMARK_WITHOUT_RESCAN 6
#define FAULT_REAP_SKIPS_FULL_SLABS 7
#define FAULT_NEW_FULL_SLAB_STAYS_UNMARKED 8
byte fault;

/* Classes, which are also the state words of their free blocks. */
#define NONE 0
#define SMALL 1
#define LARGE 2
/* The other state words: leased to a living worker, or to a dead one. */
#define MINE (2 + _pid)
#define ORPHAN 5
#define HAS_LIVE (word[0] > LARGE || word[1] > LARGE)
#define HAS_FREE(class) (word[0] == class || word[1] == class)

byte descriptor;  /* the class of the committed slab */
byte word[2];
bit page_used;    /* derived */
bit slab_in_work;
byte mutex;       /* the holder's MINE */
bit holder_died;

/* No mark depends on another, so a run follows one set only: "changed", or "may have a free SMALL block". */
#define CHANGED 0
#define WATCHES(class) (watched == CHANGED || class == SMALL)
bit watched;
bit marked;       /* the slab's bit in that set */
bit tag_marked;   /* and the tag's copy */
byte tag_class;

/* What only the checks know. */
byte user[2];     /* of each half of the page */
bit unreaped;     /* somebody has died since the start of the last reap that finished */
bit reap_counts[3];
bit busy[3];
chan kill = [0] of { bit };

/* One access to shared memory, with what the worker does in private around it. */
#define STEP(access) d_step { access }
#define WHEN(condition, access) d_step { if :: condition -> access :: else fi }

inline hand_out(index) {
  assert(descriptor == c);                           /* the block exists */
  assert(!user[index] && (c == SMALL || !user[1]));  /* and nobody else has it */
  word[index] = MINE;
  user[index] = MINE;
  user[1] = (c == LARGE -> MINE : user[1])
}

/* ---- marks.cpp */

inline mark(condition, class, trust_tag) {
  WHEN(condition && tag_class == class && WATCHES(class), flag = !(trust_tag && tag_marked); tag_marked = 1);
  WHEN(flag, marked = 1; flag = 0)
}

inline clear_mark() {
  marked = 0;
  WHEN(tag_class == c, tag_marked = 0)
}

/* ---- slabs.cpp, repair.cpp and guard.cpp */

/* A load and a store in the code, but only the mutex's holder changes a zero. */
#define WRITES(index) (word[index] == 0 || fault == FAULT_WRITE_OVER_LIVE_WORDS)
inline write_free_words(condition) {
  WHEN(condition && WRITES(0), word[0] = descriptor);
  WHEN(condition && WRITES(1) && descriptor == SMALL, word[1] = descriptor)
}

inline lock() {
  if
  :: STEP(!mutex && !holder_died -> mutex = MINE; busy[_pid] = 1)
  :: STEP(!mutex && holder_died -> mutex = MINE; busy[_pid] = 1);
     WHEN(slab_in_work, page_used = (descriptor != NONE));
     write_free_words(slab_in_work && descriptor && fault != FAULT_REPAIR_LEAVES_ZERO_WORDS);
     mark(slab_in_work && descriptor, descriptor, 0);
     STEP(slab_in_work = 0; holder_died = 0)
  fi
}

inline make_slab(class) {
  STEP(!page_used -> slab_in_work = 1; c = class);
  page_used = 1;
  STEP(tag_class = c; tag_marked = 0; word[1] = (fault == FAULT_WRITE_WORDS_BEFORE_COMMIT && c == SMALL -> c : word[1]));
  descriptor = c;
  STEP(hand_out(0));
  write_free_words(true);
  mark(c == SMALL, c, 0);
  STEP(slab_in_work = 0; c = NONE)
}

#define SWAPS(index) (word[index] == descriptor || fault == FAULT_RETIRE_WITHOUT_CAS)
inline retire_slab() {
  slab_in_work = 1;
  STEP(if :: SWAPS(0) -> word[0] = 0 :: else -> flag = 1 fi);
  WHEN(!flag && descriptor == SMALL, if :: SWAPS(1) -> word[1] = 0 :: else -> flag = 1 fi);
  if
  :: STEP(flag -> flag = 0);
     write_free_words(true);
     mark(true, descriptor, 0)
  :: STEP(!flag -> assert(!user[0] && !user[1]); c = descriptor; descriptor = NONE);  /* no live block is retired */
     STEP(tag_class = NONE; tag_marked = 0);
     STEP(marked = marked && !WATCHES(c); c = NONE);
     page_used = 0
  fi;
  slab_in_work = 0
}

/* ---- thread_cache.hpp */

inline take(index) {
  if
  :: STEP(word[index] == SMALL || word[index] == LARGE -> c = word[index]; hand_out(index); c = NONE)
  :: STEP(fault == FAULT_TAKE_WITHOUT_CAS && word[index] == SMALL -> c = SMALL);
     STEP(hand_out(index); c = NONE)
  fi
}

inline free_block(index) {
  STEP(word[index] == MINE -> busy[_pid] = 1; c = descriptor; word[index] = c; user[index] = 0;
       user[1] = (c == LARGE -> 0 : user[1]));
  mark(true, c, 1)
}

/* ---- refill.cpp, when the scan of a marked slab has found nothing. A scan that finds something only makes hints. */

inline unmark() {
  if
  :: STEP(watched == SMALL && descriptor == SMALL -> busy[_pid] = 1; c = SMALL);
     clear_mark();
     WHEN(descriptor != SMALL || fault == FAULT_UNMARK_WITHOUT_RESCAN, c = NONE);
     WHEN(!HAS_FREE(SMALL), c = NONE)
  :: STEP(watched == SMALL && descriptor != SMALL -> busy[_pid] = 1);
     marked = 0;
     WHEN(descriptor == SMALL && (HAS_FREE(SMALL) || fault != FAULT_NEW_FULL_SLAB_STAYS_UNMARKED), c = SMALL)
  fi;
  mark(c, c, 0)
}

/* ---- sweep.cpp, for a slab that had a live block. It goes on to retire_if_empty, which any worker may do at any time. */

inline pass_by() {
  STEP(watched == CHANGED && descriptor && HAS_LIVE -> busy[_pid] = 1; c = descriptor);
  clear_mark();
  STEP(flag = (descriptor == c); c = (descriptor -> descriptor : c));
  STEP(c = (flag && HAS_LIVE -> NONE : c); flag = 0);
  mark(c, c, 0)
}

/* ---- clients.cpp */

inline reap() {
  STEP(unreaped -> reap_counts[_pid] = 1);
  WHEN(word[0] == ORPHAN, word[0] = descriptor);
  WHEN(word[1] == ORPHAN, word[1] = descriptor);
  WHEN(tag_marked && fault != FAULT_REAP_SKIPS_FULL_SLABS, c = descriptor);
  WHEN(descriptor && HAS_FREE(descriptor), c = descriptor);
  mark(c, c, 0);
  STEP(unreaped = !reap_counts[_pid]; reap_counts[_pid] = 0; c = NONE)
}

inline forget() { c = NONE; flag = 0; busy[_pid] = 0 }

/* What the kernel does, and what the others will find in /proc. */
inline die() {
  if :: mutex == MINE -> mutex = 0; holder_died = 1 :: else fi;
  for (c : 0 .. 1) {
    word[c] = (word[c] == MINE -> ORPHAN : word[c]);
    user[c] = (user[c] == MINE -> 0 : user[c]);
    reap_counts[c + 1] = 0
  }
  unreaped = 1;
  forget()
}

proctype worker() {
  byte c;
  bit flag;
  do
  :: {
       do
       :: take(0)
       :: take(1)
       :: if :: free_block(0) :: free_block(1) :: unmark() :: pass_by() fi;
          STEP(forget())
       :: lock();
          if
          :: make_slab(SMALL)
          :: make_slab(LARGE)
          :: descriptor && !HAS_LIVE -> retire_slab()
          :: STEP(!descriptor && watched == CHANGED -> marked = 0)
          :: reap()
          :: true
          fi;
          STEP(mutex = 0; forget())
       od
     /* A rendezvous does not force the escape: it may be taken before any step, or not. */
     } unless { atomic { kill ? _ -> die() } }
  od
}

init {
  atomic {
    c_code { now.fault = getenv("FAULT") ? atoi(getenv("FAULT")) : 0; };
    if :: watched = CHANGED :: watched = SMALL fi;
    run worker();
    run worker()
  }
  do
  :: kill ! 1
  :: d_step {
       /* A live block's word names its user. */
       assert((!user[0] || word[0] == user[0]) && (!user[1] || word[descriptor == SMALL] == user[1]));
       /* Outside the mutex, a committed slab has every word, and there is no other. */
       if
       :: !mutex && !holder_died ->
          assert(page_used == (descriptor != NONE) && !slab_in_work);
          assert((word[0] != 0) == (descriptor != NONE) && (word[1] != 0) == (descriptor == SMALL))
       :: else
       fi;
       /* After a reap nothing is lost: the dead hold no block, and the marks lead to all that is free. */
       if
       :: !busy[1] && !busy[2] && !unreaped && descriptor ->
          assert(word[0] != ORPHAN && word[1] != ORPHAN);
          assert(marked || (watched == SMALL -> !HAS_FREE(SMALL) : HAS_LIVE))
       :: else
       fi
     }
  od
}
