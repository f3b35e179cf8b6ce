/* Wrappers for the libevent calls whose results programs pass to free(). Each marks the thread for
 * the allocator hook, and forwards.
 *
 * A shared link gives each weir__wrap_NAME the name NAME as well (see meson.build). In the static
 * library that would clash with a static libevent, so there they stay out of reach.
 */
#include "wrappers.h"

#include <dlfcn.h>
#include <errno.h>
#include <event2/buffer.h>
#include <event2/buffer_compat.h>
#include <event2/http.h>
#include <event2/tag.h>
#include <weir/base.h>

#include "../../common/next.h"

static __thread struct {
    unsigned depth; /* Wrapped calls under way: they call each other, and evbuffer callbacks. */
    bool reached;   /* For weir__wrappers_check. */
} wrapper;

/* `failure` is the result if no library has the function, which only dlsym can bring about. */
#define WRAPPER(type, name, parameters, arguments, failure)                                        \
    WEIR_API __typeof__(name) weir__wrap_##name;                                                   \
    type weir__wrap_##name parameters                                                              \
    {                                                                                              \
        FIND_REAL(name);                                                                           \
                                                                                                   \
        wrapper.reached = true;                                                                    \
        wrapper.depth++;                                                                           \
        type result = real ? real arguments : (failure);                                           \
        wrapper.depth--;                                                                           \
        return result;                                                                             \
    }

/* clang-format off */
WRAPPER(char *, evbuffer_readln, (struct evbuffer *from, size_t *length, enum evbuffer_eol_style eol),
        (from, length, eol), NULL)
WRAPPER(char *, evbuffer_readline, (struct evbuffer *from), (from), NULL)
WRAPPER(char *, evhttp_encode_uri, (const char *text), (text), NULL)
WRAPPER(char *, evhttp_uriencode, (const char *text, ev_ssize_t length, int plus),
        (text, length, plus), NULL)
WRAPPER(char *, evhttp_decode_uri, (const char *text), (text), NULL)
WRAPPER(char *, evhttp_uridecode, (const char *text, int plus, size_t *length),
        (text, plus, length), NULL)
WRAPPER(char *, evhttp_htmlescape, (const char *text), (text), NULL)
WRAPPER(int, evtag_unmarshal_string, (struct evbuffer *from, ev_uint32_t tag, char **text),
        (from, tag, text), -1)
/* clang-format on */

bool weir__wrapper_is_running(void)
{
    return wrapper.depth > 0;
}

/* Makes a call as the program would. Comparing addresses wouldn't do: libweir-preload.so may come
 * first, and forward to us. The probe for libevent_core is evbuffer_readln. */
static bool core_is_wrapped(struct evbuffer *empty)
{
    __typeof__(evbuffer_readln) *call =
        (__typeof__(evbuffer_readln) *)weir__find_function(RTLD_DEFAULT, "evbuffer_readln");

    wrapper.reached = false;
    if (call)
        call(empty, NULL, EVBUFFER_EOL_LF);
    return wrapper.reached;
}

/* The same for libevent_extra, which has its own place in the link order. */
static bool extra_is_wrapped(struct evbuffer *empty)
{
    __typeof__(evtag_unmarshal_string) *call =
        (__typeof__(evtag_unmarshal_string) *)weir__find_function(RTLD_DEFAULT,
                                                                  "evtag_unmarshal_string");
    char *text = NULL;

    wrapper.reached = false;
    if (call)
        call(empty, 0, &text);
    return wrapper.reached;
}

int weir__wrappers_check(void)
{
    struct evbuffer *empty = evbuffer_new();

    if (!empty)
        return -ENOMEM;

    const bool wrapped = core_is_wrapped(empty) && extra_is_wrapped(empty);

    evbuffer_free(empty);
    return wrapped ? 0 : -ENOTSUP;
}
