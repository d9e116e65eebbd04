/* A segment's upgrade from format 1 to format 2, and its takeover by another PID namespace, with a death possible
 * before every access to shared memory and every system call.
 *
 * One program of release 0.1.0 and two new ones attach and leave for ever. One new program stays in one namespace, and
 * the others choose that one or a second each time. The old program has no slot, like an old spacesd or an idle forked
 * child, and may write for as long as it has the segment mapped.
 *
 * The kernel takes a dead process's mapping away before it lowers its marker. The model assumes, as the code does, that
 * the time between the two is shorter than the upgrade's pause. It leaves out exec and new programs' forked
 * children. */

/* FAULT=number in the verifier's environment breaks the protocol in one of these ways, and each must be caught. */
#define FAULT_NO_LOOK_FOR_OLD_PROGRAMS 1
#define FAULT_NO_COUNT_OF_ARRIVALS 2
#define FAULT_NO_PAUSE_FOR_EXITS 3
#define FAULT_RAISE_MARKER_BEFORE_ARRIVING 4
#define FAULT_FORGET_WHILE_OTHERS_ARE_MAPPED 5
#define FAULT_FORGET_LATER_ARRIVALS 6
#define FAULT_TAKE_OVER_WHILE_OTHERS_ARE_MAPPED 7
#define FAULT_STAY_IN_FORMAT_1_AFTER_OLD_TAKEOVER 8
#define FAULT_KILLED_TAKEOVER_IS_NOT_REDONE 9
byte fault;

/* Sets of processes are masks. */
#define ME (1 << _pid)
#define OLD (1 << 3)
#define SIZE(set) ((set >> 1 & 1) + (set >> 2 & 1) + (set >> 3 & 1))

/* The real namespaces are 1 and 2. */
#define NO_NAMESPACE 3
#define EVERY_NAMESPACE 4
byte writers = 1;
byte first_namespace = 1;
byte version = 1;

/* The count of arrivals matters only in whether it has advanced since it was read. For these processes it has not. */
byte readers;
/* By how much it exceeds counted_arrivals. Only two increments can be outstanding, so MANY never falls to zero. */
#define MANY 3
byte uncounted;
/* For a process that is about to store counted_arrivals, the arrivals since it read their count. */
byte forgetters;
byte arrivals_since[3];

/* What the kernel knows. */
byte mapped;
byte markers;  /* those who have raised Marker::kWriters */
#define IS_ALONE (mapped == ME)

/* What only the checks know. */
byte first_mutex_users[3];  /* by namespace */
byte undisturbed;           /* a process that has had the only mapping ever since it attached */
#define OLD_CAN_WRITE ((first_mutex_users[1] | first_mutex_users[2]) & OLD)
chan kill = [0] of { bit };

/* One access to shared memory or one system call, with what the process does in private around it. */
#define STEP(access) d_step { access }
#define WHEN(condition, access) d_step { if :: condition -> access :: else fi }
#define ADD(set) set = set | ME
#define REMOVE(set) set = set & ~ME
#define COUNT_UP(condition, count) count = count + (condition && count < MANY)

inline map() {
  atomic {
    if :: own = 1 :: _pid != 1 -> own = 2 fi;
    undisturbed = (mapped -> 0 : ME);
    ADD(mapped);
    if :: fault == FAULT_RAISE_MARKER_BEFORE_ARRIVING && ME != OLD -> ADD(markers) :: else fi
  }
}

inline unmap() {
  REMOVE(mapped); REMOVE(readers); REMOVE(undisturbed); REMOVE(first_mutex_users[own]);
  own = 0; seen = 0; ok = 0
}

inline read_writers() { seen = writers; ADD(readers) }

inline swap_writers(wanted) {
  ok = (writers == seen && (readers & ME || fault == FAULT_NO_COUNT_OF_ARRIVALS));
  if
  :: ok ->
     writers = wanted; readers = 0;
     assert(writers != EVERY_NAMESPACE || !OLD_CAN_WRITE);  /* no upgrade while an old program can write */
     COUNT_UP(true, uncounted);
     COUNT_UP(forgetters & 2, arrivals_since[1]);
     COUNT_UP(forgetters & 4, arrivals_since[2])
  :: else -> REMOVE(readers)
  fi;
  seen = 0
}

inline use_first_mutex() {
  assert(!first_mutex_users[3 - own]);  /* no mutex is used from two namespaces */
  ADD(first_mutex_users[own])
}

/* ---- attach.cpp of release 0.1.0, which reads the version before it maps the segment and never again */

proctype old_program() {
  byte own, seen;
  bit ok;
  do
  :: version == 1;
     {
       map();
       do
       :: STEP(!ok -> read_writers());
          seen == own || IS_ALONE;  /* otherwise it is refused, which is the same as a death here */
          STEP(swap_writers(own); if :: ok -> use_first_mutex() :: else fi)
       od
     /* A rendezvous does not force the escape: it may be taken before any step, or not. */
     } unless { atomic { kill ? _ -> STEP(unmap()) } }
  od
}

/* ---- upgrade.cpp */

#define OLD_PROGRAM_MAY_HAVE_COME (uncounted && writers != EVERY_NAMESPACE)

inline count_own_arrival() { uncounted = uncounted - (uncounted > 0 && uncounted < MANY) }

/* If the compare-and-swap fails, the caller starts again. */
inline count_arrival(wanted, again) {
  atomic {
    STEP(swap_writers(wanted));
    if :: ok -> ok = 0 :: else -> goto again fi
  }
  count_own_arrival()
}

inline stop_forgetting() { REMOVE(forgetters); arrivals_since[_pid] = 0 }

inline forget_old_programs_if_alone() {
  WHEN(fault != FAULT_FORGET_LATER_ARRIVALS, ADD(forgetters));
  if
  :: IS_ALONE || fault == FAULT_FORGET_WHILE_OTHERS_ARE_MAPPED;
     STEP(uncounted = arrivals_since[_pid]; stop_forgetting())
  :: STEP(stop_forgetting())  /* it is not alone, or saw nothing to forget */
  fi
}

#define EXITS_ARE_OVER (!(markers & ~mapped) || fault == FAULT_NO_PAUSE_FOR_EXITS)
inline all_users_are_new() {
  if
  :: STEP(IS_ALONE -> ok = 1)
  :: STEP(!IS_ALONE -> mappings = SIZE(mapped));
     EXITS_ARE_OVER;  /* the pause */
     STEP(mappings = (mappings <= SIZE(markers) -> SIZE(markers) : 0));
     STEP(ok = (SIZE(mapped) <= mappings); mappings = 0)
  fi
}

/* ---- membership.cpp */

#define STAYS_UPGRADED (version == 2 && fault != FAULT_STAY_IN_FORMAT_1_AFTER_OLD_TAKEOVER)
#define MAY_TAKE_OVER \
  ((IS_ALONE || fault == FAULT_TAKE_OVER_WHILE_OTHERS_ARE_MAPPED) && \
   (seen != NO_NAMESPACE || fault != FAULT_KILLED_TAKEOVER_IS_NOT_REDONE))

/* A process that is refused tries again for ever, since to give up is the same as a death. */
proctype new_program() {
  byte own, seen, mappings;
  bit ok, has_entered;
  do
  :: {
       map();
try_to_enter:
       atomic { read_writers() }
       if
       :: seen == EVERY_NAMESPACE -> goto enter_upgraded
       :: seen != EVERY_NAMESPACE && STAYS_UPGRADED -> goto must_upgrade
       :: seen == own && !STAYS_UPGRADED;
          count_arrival(own, try_to_enter);
          first_namespace = own
       :: seen != EVERY_NAMESPACE && seen != own && !STAYS_UPGRADED;
          if :: MAY_TAKE_OVER :: else -> goto must_upgrade fi;
          /* take_over */
          atomic {
            STEP(swap_writers(NO_NAMESPACE));
            if :: ok -> ok = 0; read_writers() :: else -> goto try_to_enter fi
          }
          count_own_arrival();
          first_namespace = own;
          count_arrival(own, try_to_enter)
       fi;
       forget_old_programs_if_alone();
       assert(version == 1 || writers == EVERY_NAMESPACE);  /* format 2 is closed to old programs */
       goto use_first;

enter_upgraded:
       count_arrival(EVERY_NAMESPACE, try_to_enter);
       version = 2;
       if :: first_namespace == own :: else -> goto entered fi;
use_first:
       atomic { use_first_mutex() }
entered:
       atomic { ADD(markers); has_entered = 1 }
       if :: goto use_feature :: goto leave fi;  /* it may set a quota */

must_upgrade:
       if
       /* Only a living process can keep another from entering, or from upgrading. */
       :: atomic { seen == NO_NAMESPACE -> assert(!(undisturbed & ME)); goto try_to_enter }
       :: seen != NO_NAMESPACE
       fi;
       count_arrival(seen, try_to_enter);
       ADD(markers);

use_feature:  /* upgrade.cpp */
       if
       :: atomic { writers != EVERY_NAMESPACE -> read_writers() }
          if
          :: STEP(!OLD_PROGRAM_MAY_HAVE_COME || fault == FAULT_NO_LOOK_FOR_OLD_PROGRAMS -> ok = 1)
          :: OLD_PROGRAM_MAY_HAVE_COME -> all_users_are_new()
          fi;
          if
          :: STEP(ok -> first_namespace = seen; ok = 0);
             count_arrival(EVERY_NAMESPACE, use_feature)
          :: STEP(!ok -> assert(!(undisturbed & ME)); REMOVE(readers); seen = 0)
          fi;
          goto use_feature
       :: writers == EVERY_NAMESPACE
       fi;
       atomic { version = 2; if :: has_entered :: else -> goto try_to_enter fi }

leave:
       REMOVE(markers);
       false  /* to unmap the segment is the same as a death */
     } unless { atomic { kill ? _ -> STEP(unmap(); stop_forgetting(); mappings = 0; has_entered = 0) } };
     REMOVE(markers)  /* by the kernel */
  od
}

init {
  atomic {
    c_code { now.fault = getenv("FAULT") ? atoi(getenv("FAULT")) : 0; };
    if :: uncounted = 0 :: uncounted = MANY fi;  /* the creator was new, or old */
    run new_program();
    run new_program();
    run old_program()
  }
  do :: kill ! 1 od
}
