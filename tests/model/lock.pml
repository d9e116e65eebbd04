/* A region's lock across PID namespaces, and the table that gives each namespace its mutex, with a death possible
 * before every access to shared memory.
 *
 * Three processes of one thread each run for ever, and one that dies starts again. Two are threads 1 and 2 of one
 * namespace, and the third is thread 1 of another. The table has two entries, which pass between the namespaces. A wait
 * may time out at any moment, so the bit for sleepers is left out. So are deaths that the kernel does not mark in a
 * mutex, and the removal of the semaphores. */

/* FAULT=number in the verifier's environment breaks the protocol in one of these ways, and each must be caught. */
#define FAULT_ONE_MUTEX_FOR_ALL_NAMESPACES 1
#define FAULT_NO_COUNT_IN_WORD 2
#define FAULT_TAKE_WORD_WITHOUT_CAS 3
#define FAULT_READ_MUTEX_BEFORE_WORD 4
#define FAULT_RELEASE_MUTEX_BEFORE_WORD 5
#define FAULT_WAIT_FOR_DEAD_OF_OWN_NAMESPACE 6
#define FAULT_WAIT_FOR_DEAD_OF_OTHER_NAMESPACE 7
#define FAULT_REUSE_ENTRY_WITHOUT_READING_MARKER 8
#define FAULT_RAISE_MARKER_AFTER_JOINING 9
#define FAULT_NO_COUNT_IN_ENTRY 10
byte fault;

/* Sets of processes are masks. */
#define ME (1 << _pid)
#define NAMESPACE (_pid == 3 -> 2 : 1)
#define THREAD (_pid == 2 -> 2 : 1)

/* Entries are numbered from 1. */
#define NONE 0
byte mutex[3];     /* the thread id in an entry's robust mutex; 0 if it is free or marked as its owner's death */
byte users[3];     /* the namespace that an entry belongs to */
byte marker[3];    /* the processes that have raised an entry's marker */
byte word;         /* the entry that the owner word names, or NONE if it is not held */
bit word_is_dead;  /* the marker of the client that it names is down */

/* A count matters only in whether it has advanced since it was read. These are the processes for which it has not. */
byte word_readers;
byte entry_readers[3];

/* What only the checks know. */
byte holders;
byte mutex_holders;
byte undisturbed;  /* those during whose attempt no other process has held a mutex */
chan kill = [0] of { bit };

/* One access to shared memory, with what the process does in private around it. */
#define STEP(access) d_step { access }
#define WHEN(condition, access) d_step { if :: condition -> access :: else fi }
#define ADD(set) set = set | ME
#define REMOVE(set) set = set & ~ME

/* ---- namespace_table.cpp. A process may try either entry at any time, which covers the order of the search. */

#define RAISES_LATE (fault == FAULT_RAISE_MARKER_AFTER_JOINING)
inline try_entry(index) {
  STEP(entry = index; seen = users[entry]; ADD(entry_readers[entry]));
  STEP(ok = (seen == NAMESPACE || !marker[entry] || fault == FAULT_REUSE_ENTRY_WITHOUT_READING_MARKER));
  WHEN(ok && !RAISES_LATE, ADD(marker[entry]));
  STEP(ok = ok && users[entry] == seen && (entry_readers[entry] & ME || fault == FAULT_NO_COUNT_IN_ENTRY);
       seen = NONE;
       if :: ok -> users[entry] = NAMESPACE; entry_readers[entry] = 0 :: else -> REMOVE(entry_readers[entry]) fi);
  STEP(if :: ok -> ADD(marker[entry]); ok = 0 :: else -> REMOVE(marker[entry]); entry = NONE fi)
}

/* ---- robust_mutex.cpp and the C library, which names the mutex to the kernel before it tries to take it */

#define OWN (fault == FAULT_ONE_MUTEX_FOR_ALL_NAMESPACES -> 1 : entry)

inline try_mutex() {
  STEP(kernel_knows = 1; if :: !mutex_holders -> ADD(undisturbed) :: else fi);
  WHEN(!mutex[OWN], mutex[OWN] = THREAD; ADD(mutex_holders); undisturbed = undisturbed & ME)
}

inline unlock_mutex() { WHEN(mutex_holders & ME, mutex[OWN] = 0; REMOVE(mutex_holders)) }

/* ---- region_lock.cpp */

inline read_word() { seen = word; ADD(word_readers) }

inline is_dead() {
  if
  :: seen == NONE -> ok = 1
  :: seen == OWN -> ok = (fault != FAULT_WAIT_FOR_DEAD_OF_OWN_NAMESPACE)
  :: else -> ok = (!mutex[seen] && fault != FAULT_WAIT_FOR_DEAD_OF_OTHER_NAMESPACE)
  fi
}

#define IS_UNCHANGED (word == seen && (word_readers & ME || fault == FAULT_NO_COUNT_IN_WORD))
inline try_take_word() {
  if
  :: STEP(fault != FAULT_READ_MUTEX_BEFORE_WORD -> read_word());
     STEP(is_dead())
  :: STEP(fault == FAULT_READ_MUTEX_BEFORE_WORD -> ok = !mutex[3 - OWN]);
     STEP(read_word(); ok = ok || seen != 3 - OWN)
  fi;
  /* Only some attempts ask for the holder's marker, and it may be unknown. */
  if :: STEP(!ok && word_is_dead -> ok = 1) :: true fi;
  d_step {
    if
    :: ok && (IS_UNCHANGED || fault == FAULT_TAKE_WORD_WITHOUT_CAS) ->
       assert(!holders);                        /* nobody else has the lock */
       assert((seen != NONE) == word_is_dead);  /* and a holder's death is reported, once */
       word = OWN; word_is_dead = 0; word_readers = 0; ADD(holders); REMOVE(undisturbed)
    :: else -> REMOVE(word_readers)
    fi;
    seen = NONE; ok = 0
  }
}

inline unlock() {
  if :: fault == FAULT_RELEASE_MUTEX_BEFORE_WORD -> unlock_mutex() :: else fi;
  STEP(word = NONE; REMOVE(holders))
}

/* The kernel compares thread ids, and does not know which namespace the one in the mutex is from. */
inline die() {
  if :: kernel_knows && mutex[OWN] == THREAD -> mutex[OWN] = 0 :: else fi;
  word_is_dead = word_is_dead || holders & ME;
  REMOVE(marker[entry]); REMOVE(entry_readers[entry]); REMOVE(word_readers);
  REMOVE(holders); REMOVE(mutex_holders); REMOVE(undisturbed);
  entry = NONE; seen = NONE; ok = 0; kernel_knows = 0
}

proctype worker() {
  byte entry, seen;
  bit ok;
  bit kernel_knows;  /* the thread holds its mutex, or is trying to take or release it */
  do
  :: {
       do
       :: !entry -> if :: try_entry(1) :: try_entry(2) fi
       :: entry ->
          try_mutex();
          if :: mutex_holders & ME -> try_take_word() :: else fi;
          if :: holders & ME -> unlock() :: else fi;
          unlock_mutex();
          /* Only a living process can make an attempt fail, so a death never causes a hang. */
          STEP(assert(!(undisturbed & ME)); kernel_knows = 0)
       od
     /* A rendezvous does not force the escape: it may be taken before any step, or not. */
     } unless { atomic { kill ? _ -> d_step { die() } } }
  od
}

init {
  atomic {
    c_code { now.fault = getenv("FAULT") ? atoi(getenv("FAULT")) : 0; };
    run worker();
    run worker();
    run worker()
  }
  do :: kill ! 1 od
}
