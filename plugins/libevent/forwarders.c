/* The shared library exports these names of libevent's, and programs that were linked with it look
 * for them here. Each only forwards. They get their names as those of boost/wrappers.c do.
 */
#include <event2/buffer.h>
#include <event2/buffer_compat.h>
#include <event2/http.h>
#include <event2/tag.h>
#include <weir/base.h>

#include "../common/next.h"

/* `failure` is the result if no library has the function, which only dlsym can bring about. */
#define FORWARD(type, name, parameters, arguments, failure)                                        \
    WEIR_API __typeof__(name) weir__wrap_##name;                                                   \
    type weir__wrap_##name parameters                                                              \
    {                                                                                              \
        FIND_REAL(name);                                                                           \
                                                                                                   \
        return real ? real arguments : (failure);                                                  \
    }

/* clang-format off */
FORWARD(char *, evbuffer_readln, (struct evbuffer *from, size_t *length, enum evbuffer_eol_style eol),
        (from, length, eol), NULL)
FORWARD(char *, evbuffer_readline, (struct evbuffer *from), (from), NULL)
FORWARD(char *, evhttp_encode_uri, (const char *text), (text), NULL)
FORWARD(char *, evhttp_uriencode, (const char *text, ev_ssize_t length, int plus),
        (text, length, plus), NULL)
FORWARD(char *, evhttp_decode_uri, (const char *text), (text), NULL)
FORWARD(char *, evhttp_uridecode, (const char *text, int plus, size_t *length),
        (text, plus, length), NULL)
FORWARD(char *, evhttp_htmlescape, (const char *text), (text), NULL)
FORWARD(int, evtag_unmarshal_string, (struct evbuffer *from, ev_uint32_t tag, char **text),
        (from, tag, text), -1)
/* clang-format on */
