/* Mutexes that fork can quiet.
 *
 * A process may have thousands, too many to hold at once. So fork closes a gate, which stops each
 * thread at its first lock, and then passes through every lock, outermost first. After that no
 * thread is inside any, and the child makes them all anew.
 *
 * A signal handler may fork while its own thread is inside a lock. Then the gate stays open and the
 * locks as they are, and the interrupted call finishes on both sides.
 */
#ifndef WEIR_OS_LOCK_H
#define WEIR_OS_LOCK_H

#include <pthread.h>
#include <stdbool.h>
#include <weir/base.h>

#define THREAD_LOCAL __thread WEIR_TLS_MODEL

/* All zero is a lock too, in glibc and in musl. */
struct lock {
    pthread_mutex_t mutex;
};

#define LOCK_INIT                                                                                  \
    {                                                                                              \
        PTHREAD_MUTEX_INITIALIZER                                                                  \
    }

typedef void lock_fn(struct lock *lock);

void weir__lock_init(struct lock *lock);
void weir__lock(struct lock *lock);
bool weir__try_lock(struct lock *lock);
void weir__unlock(struct lock *lock);

/* As pthread_cond_wait, but never a cancellation point. */
void weir__lock_wait(struct lock *lock, pthread_cond_t *condition);

void weir__gate_close(void);
/* Between closing and opening: returns false if the fork has interrupted a lock's holder. */
bool weir__gate_is_ours(void);
/* Waits until whoever holds `lock` has left it. */
void weir__lock_pass(struct lock *lock);
void weir__gate_open(void);

#endif
