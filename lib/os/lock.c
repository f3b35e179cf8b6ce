#include "lock.h"

#include <stdatomic.h>

static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool gate_closed;

/* Counted from before a lock is taken until after it is left, so that a signal handler never sees
 * too few. The forking thread counts the gate, so that other fork handlers may allocate. */
static THREAD_LOCAL volatile unsigned locks_held;

void weir__lock_init(struct lock *lock)
{
    pthread_mutex_init(&lock->mutex, NULL);
}

/* Relaxed: fork's pass through the mutex that was just taken orders the closing before this load.
 */
static bool is_admitted(void)
{
    return locks_held > 1 || !atomic_load_explicit(&gate_closed, memory_order_relaxed);
}

void weir__lock(struct lock *lock)
{
    locks_held++;
    pthread_mutex_lock(&lock->mutex);
    while (!is_admitted()) {
        pthread_mutex_unlock(&lock->mutex);
        pthread_mutex_lock(&gate);
        pthread_mutex_unlock(&gate);
        pthread_mutex_lock(&lock->mutex);
    }
}

bool weir__try_lock(struct lock *lock)
{
    locks_held++;
    if (pthread_mutex_trylock(&lock->mutex) == 0) {
        if (is_admitted())
            return true;
        pthread_mutex_unlock(&lock->mutex);
    }
    locks_held--;
    return false;
}

void weir__unlock(struct lock *lock)
{
    pthread_mutex_unlock(&lock->mutex);
    locks_held--;
}

void weir__lock_wait(struct lock *lock, pthread_cond_t *condition)
{
    int cancel_state;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    pthread_cond_wait(condition, &lock->mutex);
    pthread_setcancelstate(cancel_state, NULL);
    if (atomic_load_explicit(&gate_closed, memory_order_relaxed)) {
        weir__unlock(lock);
        weir__lock(lock);
    }
}

void weir__gate_close(void)
{
    if (locks_held++ > 0)
        return;
    pthread_mutex_lock(&gate);
    atomic_store(&gate_closed, true);
}

bool weir__gate_is_ours(void)
{
    return locks_held == 1;
}

void weir__lock_pass(struct lock *lock)
{
    pthread_mutex_lock(&lock->mutex);
    pthread_mutex_unlock(&lock->mutex);
}

void weir__gate_open(void)
{
    if (weir__gate_is_ours()) {
        atomic_store(&gate_closed, false);
        pthread_mutex_unlock(&gate);
    }
    locks_held--;
}
