#include "lock.h"

#include <stdatomic.h>

static pthread_mutex_t gate = PTHREAD_MUTEX_INITIALIZER;
static atomic_bool gate_closed;

/* The forking thread counts the gate, so that other fork handlers may allocate. */
static THREAD_LOCAL unsigned locks_held;

void weir__lock_init(struct lock *lock)
{
    pthread_mutex_init(&lock->mutex, NULL);
}

/* Relaxed: fork's pass through this same mutex orders the closing before any later load. */
static bool admit(struct lock *lock)
{
    if (locks_held == 0 && atomic_load_explicit(&gate_closed, memory_order_relaxed)) {
        pthread_mutex_unlock(&lock->mutex);
        return false;
    }
    locks_held++;
    return true;
}

void weir__lock(struct lock *lock)
{
    for (;;) {
        pthread_mutex_lock(&lock->mutex);
        if (admit(lock))
            return;
        pthread_mutex_lock(&gate);
        pthread_mutex_unlock(&gate);
    }
}

bool weir__try_lock(struct lock *lock)
{
    return pthread_mutex_trylock(&lock->mutex) == 0 && admit(lock);
}

void weir__unlock(struct lock *lock)
{
    locks_held--;
    pthread_mutex_unlock(&lock->mutex);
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
    pthread_mutex_lock(&gate);
    atomic_store(&gate_closed, true);
    locks_held++;
}

void weir__lock_pass(struct lock *lock)
{
    pthread_mutex_lock(&lock->mutex);
    pthread_mutex_unlock(&lock->mutex);
}

void weir__gate_open(void)
{
    locks_held--;
    atomic_store(&gate_closed, false);
    pthread_mutex_unlock(&gate);
}
