#include "clock.h"

#include <errno.h>
#include <pthread.h>
#include <time.h>

uint64_t weir__now_ms(void)
{
    struct timespec now;

    clock_gettime(CLOCK_MONOTONIC, &now);
    return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / 1000000;
}

void weir__sleep_us(long microseconds)
{
    struct timespec left = {.tv_nsec = microseconds * 1000};
    int cancel_state;

    pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
    while (nanosleep(&left, &left) < 0 && errno == EINTR) {
    }
    pthread_setcancelstate(cancel_state, NULL);
}
