/* For C++: makes a plain std::unique_ptr the owner of each of weir's types, the plugins' too.
 *
 * ```
 * std::unique_ptr<weir_pool> pool(weir_pool_create(nullptr));
 * std::unique_ptr<weir_buf> buf(weir_buf_alloc(pool.get(), 4096));
 * ```
 *
 * It calls the type's destroy function or, for a counted type, drops one reference. Include this
 * before naming such a pointer. A program needs a plugin only if it owns that plugin's types.
 *
 * A stream frees itself when its `on_close` returns, and a relay when its `on_done` does. So the
 * owner of either must call `release()` in that callback, or it will be freed twice. Release a
 * pointer too when a call takes its object over, as weir_stream_create takes a transport and
 * weir_relay_create takes two streams.
 */
#ifndef WEIR_UNIQUE_HPP
#define WEIR_UNIQUE_HPP

#include <memory>
#include <weir.h>

/* The call is in a template, so a plugin's header may come after this one, or not at all. */
#define WEIR_OWNED(type, end)                                                                      \
    struct type;                                                                                   \
    template <> struct std::default_delete<type> {                                                 \
        template <typename Owned> void operator()(Owned *owned) const noexcept                     \
        {                                                                                          \
            end(owned);                                                                            \
        }                                                                                          \
    }

WEIR_OWNED(weir_account, weir_account_destroy);
WEIR_OWNED(weir_buf, weir_buf_release);
WEIR_OWNED(weir_chain, weir_chain_destroy);
WEIR_OWNED(weir_observer, weir_observer_destroy);
WEIR_OWNED(weir_pool, weir_pool_destroy);
WEIR_OWNED(weir_pressure_observer, weir_pressure_observer_destroy);
WEIR_OWNED(weir_transport, weir_transport_destroy);

WEIR_OWNED(weir_budget, weir_budget_release);
WEIR_OWNED(weir_listener, weir_listener_destroy);
WEIR_OWNED(weir_mailbox, weir_mailbox_release);
WEIR_OWNED(weir_loop, weir_loop_destroy);
WEIR_OWNED(weir_maintainer, weir_maintainer_destroy);
WEIR_OWNED(weir_relay, weir_relay_destroy);
WEIR_OWNED(weir_stream, weir_stream_destroy);

#undef WEIR_OWNED

#endif
