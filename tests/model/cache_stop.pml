/* How one thread empties another's cache, while the owner's fast path takes no lock and issues no
 * fence. The owner's side is lib/include/weir/private/fast_path.h; the other is
 * lib/pool/cache/cache_stop.c, which holds no lock during its barrier. The reclaim lock admits one such
 * thread at a time.
 *
 *   every buffer is in one place: the bin, the owner's hands, or the arena
 *   the owner is never inside the bin while another thread drains it
 *   the key is set, or the bin holds a buffer, only while `may_hold_buffers`
 *   a trim leaves no buffer that was in the bin when it began, and has stayed there
 *
 * Each thread's stores wait in a buffer that only it can read, and reach memory at any later time.
 * Stores to different words may arrive in any order, as on ARM; x86 allows a subset of that. Loads
 * are not reordered.
 *
 * Each of these takes one safeguard out, and must then fail:
 *   NO_BARRIER     the emptying thread skips membarrier
 *   NO_WAIT        it doesn't wait for the owner to leave
 *   RELAXED_LEAVE  the owner leaves with a relaxed store, not a releasing one
 *   NO_STOPPED     the owner may set its key again between the clearing and the visit
 *   VISIT_ALL      the emptying thread also visits a cache that it didn't stop
 */

#define BUFFERS 2
#define QUEUE 3 /* Stores that can wait, for each thread and word. */

#define OWNER 0
#define EMPTIER 1
#define ARENA 2
#define CACHE 3

#define KEY 0
#define ENTERED 1
#define TOP 2
#define SLOT(n) (3 + (n))
#define WORDS SLOT(BUFFERS)

typedef Queue { byte length; byte value[QUEUE] }

byte memory[WORDS];
Queue waiting[2 * WORDS];
bool locked;
bool may_hold_buffers, stopped; /* Only ever used under the lock, so they need no store buffer. */

/* What really is so, which no thread can see. */
byte place[BUFFERS] = ARENA;
bool draining;
bool owed[BUFFERS]; /* In the bin ever since the key was last cleared. */

#define WAITING(thread, word) waiting[(thread) * WORDS + (word)]
#define LOAD(thread, word) \
    (WAITING(thread, word).length -> \
        WAITING(thread, word).value[WAITING(thread, word).length - 1] : memory[word])

hidden byte i, j;

inline commit_oldest(queue) {
    memory[(queue) % WORDS] = waiting[queue].value[0];
    waiting[queue].length--;
    for (j : 0 .. QUEUE - 2) { waiting[queue].value[j] = waiting[queue].value[j + 1] }
    waiting[queue].value[QUEUE - 1] = 0
}

inline store(thread, word, new) {
    d_step {
        WAITING(thread, word).length < QUEUE;
        WAITING(thread, word).value[WAITING(thread, word).length] = new;
        WAITING(thread, word).length++
    }
}

inline fence(thread) {
    d_step {
        for (i : thread * WORDS .. thread * WORDS + WORDS - 1) {
            do
            :: waiting[i].length > 0 -> commit_oldest(i)
            :: else -> break
            od
        }
        skip
    }
}

inline lock() { d_step { !locked; locked = true } }
inline unlock(thread) { fence(thread); locked = false }

inline move(buffer, from, to) {
    d_step { assert(place[buffer] == from); place[buffer] = to; owed[buffer] = false }
}

#define ARRIVE(queue) d_step { waiting[queue].length > 0; commit_oldest(queue); skip }

/* The hardware: any waiting store may arrive at any time. */
active proctype StoreBuffers() {
    do
    :: ARRIVE(KEY) :: ARRIVE(ENTERED) :: ARRIVE(TOP) :: ARRIVE(SLOT(0)) :: ARRIVE(SLOT(1))
    :: ARRIVE(WORDS + KEY) :: ARRIVE(WORDS + TOP)
    od
}

/* A releasing store: what came before it arrives first, but it may itself wait. */
inline leave() {
#ifndef RELAXED_LEAVE
    fence(OWNER);
#endif
    store(OWNER, ENTERED, 0)
}

inline pop() {
    top = LOAD(OWNER, TOP);
    if
    :: top > 0 ->
        buffer = LOAD(OWNER, SLOT(top - 1));
        store(OWNER, TOP, top - 1);
        move(buffer, CACHE, OWNER)
    :: else
    fi;
    d_step { top = 0; buffer = 0 }
}

inline push(from) {
    skip; /* Keeps the `else` below apart from those of the caller's other branches. */
    if
    :: place[0] == from -> buffer = 0
    :: place[1] == from -> buffer = 1
    :: else -> buffer = BUFFERS
    fi;
    if
    :: buffer < BUFFERS ->
        top = LOAD(OWNER, TOP);
        store(OWNER, SLOT(top), buffer);
        store(OWNER, TOP, top + 1);
        move(buffer, from, CACHE)
    :: else
    fi;
    d_step { top = 0; buffer = 0 }
}

/* Sends all but `kept` buffers to the arena. */
inline drain(thread, kept) {
    top = LOAD(thread, TOP);
    do
    :: top > kept ->
        top--;
        buffer = LOAD(thread, SLOT(top));
        move(buffer, CACHE, ARENA)
    :: else -> break
    od;
    store(thread, TOP, top);
    d_step { may_hold_buffers = (top > 0); top = 0; buffer = 0 }
}

#ifdef NO_STOPPED
#define MAY_SET_KEY true
#else
#define MAY_SET_KEY !stopped
#endif

/* Allocates and releases for ever, and may sleep at any point. */
active proctype Owner() {
    byte top, buffer;

    do
    :: store(OWNER, ENTERED, 1);
        if
        :: LOAD(OWNER, KEY) ->
            if
            :: pop()
            :: push(OWNER)
            fi;
            assert(!draining)
        :: else
        fi;
        leave()
    :: lock();
        assert(may_hold_buffers || (!memory[KEY] && place[0] != CACHE && place[1] != CACHE));
        if
        :: /* A slow path that `admits`. Only this sets the key. */
            may_hold_buffers = true;
            if
            :: MAY_SET_KEY -> store(OWNER, KEY, 1)
            :: else
            fi;
            if
            :: push(ARENA)
            :: push(OWNER)
            :: pop()
            fi
        :: /* One that doesn't, in a pool that keeps nothing. */
            pop()
        :: /* It turns its cache off, or ends. */
            store(OWNER, KEY, 0);
            drain(OWNER, 0)
        fi;
        unlock(OWNER)
    od
}

#ifdef VISIT_ALL
#define VISITS true
#else
#define VISITS stopped
#endif

active proctype Emptier() {
    byte top, buffer;
    bool needs_barrier;

    do
    :: /* clear_keys */
        lock();
        needs_barrier = LOAD(EMPTIER, KEY);
        store(EMPTIER, KEY, 0);
        d_step { stopped = may_hold_buffers; owed[0] = (place[0] == CACHE); owed[1] = (place[1] == CACHE) }
        unlock(EMPTIER);

#ifndef NO_BARRIER
        if
        :: needs_barrier -> fence(OWNER) /* membarrier, which finds the owner at any instruction. */
        :: else
        fi;
#endif
        needs_barrier = false;

        /* The visit. */
        lock();
        if
        :: VISITS ->
#ifndef NO_WAIT
            LOAD(EMPTIER, ENTERED) == 0;
#endif
            draining = true;
            store(EMPTIER, KEY, 0);
            if
            :: drain(EMPTIER, 0); /* A trim. */
                assert(place[0] != CACHE && place[1] != CACHE)
            :: drain(EMPTIER, 1) /* Decay, which leaves what is young. */
            fi;
            d_step { draining = false; stopped = false; owed[0] = false; owed[1] = false }
        :: else -> assert(!owed[0] && !owed[1])
        fi;
        unlock(EMPTIER)
    od
}
