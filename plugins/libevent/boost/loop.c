/* Wrappers that tell the boost which loop a thread is running.
 *
 * An early write is queued only by the thread of a loop that will go on. EVLOOP_ONCE doesn't return
 * while anything is queued, so under load it might never. Where a program's calls don't reach these
 * wrappers, no loop is known, and libevent writes as it always did.
 *
 * As in wrappers.c, only a shared link gives them libevent's names.
 */
#include <weir/base.h>

#include "../../common/next.h"
#include "boost.h"

WEIR_API __typeof__(event_base_loop) weir__wrap_event_base_loop;
WEIR_API __typeof__(event_base_dispatch) weir__wrap_event_base_dispatch;

static __thread const struct event_base *lasting_base;

bool weir__loop_goes_on(const struct event_base *base)
{
    return base == lasting_base;
}

static int run_loop(__typeof__(event_base_loop) *real, struct event_base *base, int flags)
{
    const struct event_base *outer = lasting_base;

    if (!real)
        return -1;
    if (weir__boost_host.before_loop)
        weir__boost_host.before_loop(base);
    lasting_base = flags & EVLOOP_ONCE ? NULL : base;

    const int result = real(base, flags);

    lasting_base = outer;
    return result;
}

int weir__wrap_event_base_loop(struct event_base *base, int flags)
{
    FIND_REAL(event_base_loop);

    return run_loop(real, base, flags);
}

/* A libevent linked with -Bsymbolic would reach its own event_base_loop directly. */
int weir__wrap_event_base_dispatch(struct event_base *base)
{
    FIND_REAL(event_base_loop);

    return run_loop(real, base, 0);
}
