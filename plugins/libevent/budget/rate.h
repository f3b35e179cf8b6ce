/* Bytes a second, shared by streams on any threads. Knows nothing of streams. See rate.c. */
#ifndef WEIR_BUDGET_RATE_H
#define WEIR_BUDGET_RATE_H

#include <pthread.h>
#include <stdatomic.h>
#include <stddef.h>
#include <stdint.h>

struct rate {
    _Atomic uint64_t per_second; /* 0: no limit. */

    pthread_mutex_t lock; /* Guards the rest, and changes of `per_second`. */
    uint64_t issued;      /* Bytes that tickets were given for. */
    uint64_t earned;      /* Bytes that time has paid for, with those that were given back. */
    uint64_t thousandths; /* Of a byte, earned too. */
    uint64_t earned_at;
};

/* The right to move `bytes`, once `earned` has reached `number`. */
struct ticket {
    uint64_t number;
    size_t bytes; /* 0: there is no ticket. */
};

void weir__rate_init(struct rate *rate);
void weir__rate_destroy(struct rate *rate);
void weir__rate_set(struct rate *rate, uint64_t per_second, uint64_t now);

/* Makes sure of a ticket for 1 to `wanted` bytes, the fewer the more others are `waiting`. Returns
 * the milliseconds until it is good. */
uint64_t weir__rate_book(struct rate *rate, struct ticket *ticket, size_t wanted, size_t waiting,
                         uint64_t now);
/* Ends the ticket, and gives back what wasn't `used`. */
void weir__rate_spend(struct rate *rate, struct ticket *ticket, size_t used);

#endif
