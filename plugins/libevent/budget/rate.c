/* A rate is a line of bytes that time works through. Whoever wants to move some takes a ticket for
 * the next stretch of the line, and can work out when that comes up. So turns are first come, first
 * served across threads, with no queue, and nobody has to wake anybody.
 *
 * A ticket's number is in bytes and not in time, so it holds when the rate is changed.
 */
#include "rate.h"

#include "../../../lib/common/sizes.h"

enum {
    /* What an idle rate saves up, which also covers for timers that run late. */
    BURST_MS = 25,
    /* However many wait, tickets aren't cut into scraps that cost more than their bytes. */
    LEAST_TICKET = 4096,
    /* With these, no product overflows. */
    MOST_RATE_SHIFT = 40,
    MOST_ELAPSED_MS = 1 << 20
};

static size_t burst_of(const struct rate *rate)
{
    return larger(rate->per_second * BURST_MS / 1000, 1);
}

static void earn(struct rate *rate, uint64_t bytes)
{
    rate->earned = smaller(rate->earned + bytes, rate->issued + burst_of(rate));
}

/* Another thread may have read the clock later than this one. */
static void catch_up(struct rate *rate, uint64_t now)
{
    if (now <= rate->earned_at)
        return;
    rate->thousandths += rate->per_second * smaller(now - rate->earned_at, MOST_ELAPSED_MS);
    rate->earned_at = now;
    earn(rate, rate->thousandths / 1000);
    rate->thousandths %= 1000;
}

void weir__rate_init(struct rate *rate)
{
    *rate = (struct rate){.lock = PTHREAD_MUTEX_INITIALIZER};
}

void weir__rate_destroy(struct rate *rate)
{
    pthread_mutex_destroy(&rate->lock);
}

void weir__rate_set(struct rate *rate, uint64_t per_second, uint64_t now)
{
    pthread_mutex_lock(&rate->lock);
    catch_up(rate, now);

    const uint64_t before = rate->per_second;

    rate->per_second = smaller(per_second, UINT64_C(1) << MOST_RATE_SHIFT);
    earn(rate, before ? 0 : burst_of(rate));
    pthread_mutex_unlock(&rate->lock);
}

uint64_t weir__rate_book(struct rate *rate, struct ticket *ticket, size_t wanted, size_t waiting,
                         uint64_t now)
{
    pthread_mutex_lock(&rate->lock);
    catch_up(rate, now);

    const uint64_t per_second = rate->per_second;
    const size_t burst = burst_of(rate);

    /* One from before the rate was lowered would hold up the whole line. */
    if (ticket->bytes > burst) {
        earn(rate, ticket->bytes);
        ticket->bytes = 0;
    }
    if (!ticket->bytes) {
        const size_t share = larger(burst / (waiting + 1), smaller(burst, LEAST_TICKET));

        ticket->bytes = smaller(wanted, share);
        ticket->number = rate->issued += ticket->bytes;
    }
    const uint64_t lacking = ticket->number - smaller(rate->earned, ticket->number);

    pthread_mutex_unlock(&rate->lock);
    return per_second ? (lacking * 1000 + per_second - 1) / per_second : 0;
}

void weir__rate_spend(struct rate *rate, struct ticket *ticket, size_t used)
{
    if (used < ticket->bytes) {
        pthread_mutex_lock(&rate->lock);
        earn(rate, ticket->bytes - used);
        pthread_mutex_unlock(&rate->lock);
    }
    ticket->bytes = 0;
}
