/* How a worker tells the acceptor, which has stopped at --max-connections, that a place is free.
 *
 * The acceptor asks to be told and then counts the connections again; a worker counts one as closed
 * and then looks whether it was asked. Both exchange the same flag, so whichever comes second sees
 * what the other did before: either the count has fallen, or the mail is sent.
 */
#ifndef SERVER_VACANCY_H
#define SERVER_VACANCY_H

#include <stdatomic.h>
#include <weir/event.h>

struct vacancy {
    atomic_bool wanted;
    /* Set before `wanted` first is. */
    weir_mailbox *mailbox;
    weir_stream_fn *on_vacancy;
    void *context;
};

static inline void vacancy_ask(struct vacancy *vacancy)
{
    (void)atomic_exchange(&vacancy->wanted, true);
}

/* If there is no memory for the mail, the acceptor finds the place at its next regular check. */
static inline void vacancy_announce(struct vacancy *vacancy)
{
    if (atomic_exchange(&vacancy->wanted, false))
        (void)weir_mailbox_post(vacancy->mailbox, vacancy->on_vacancy, vacancy->context);
}

#endif
