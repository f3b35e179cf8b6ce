/* weir-server's routes on evhttp: `evhttp-server LENGTH` serves /, /bytes/LENGTH and /echo.
 *
 * It has TCP_NODELAY, which evhttp leaves off, and sends large bodies by reference.
 */
#include <event2/buffer.h>
#include <event2/event.h>
#include <event2/http.h>
#include <stdio.h>
#include <string.h>

#include "bench.h"
#include "net.h"

static size_t body_length;

static void send_ok(struct evhttp_request *request, struct evbuffer *body)
{
    evhttp_send_reply(request, HTTP_OK, "OK", body);
}

static void on_root(struct evhttp_request *request, void *unused)
{
    static const char greeting[] = "Hello, World!";

    (void)unused;
    evbuffer_add(evhttp_request_get_output_buffer(request), greeting, strlen(greeting));
    send_ok(request, NULL);
}

static void on_bytes(struct evhttp_request *request, void *body)
{
    evbuffer_add_reference(evhttp_request_get_output_buffer(request), body, body_length, NULL,
                           NULL);
    send_ok(request, NULL);
}

static void on_echo(struct evhttp_request *request, void *unused)
{
    (void)unused;
    send_ok(request, evhttp_request_get_input_buffer(request));
}

int main(int argc, char **argv)
{
    char path[32];

    if (argc != 2)
        die("usage: LENGTH");
    body_length = parse_count(argv[1]);
    snprintf(path, sizeof path, "/bytes/%zu", body_length);

    struct event_base *base = event_base_new();
    struct evhttp *http = base ? evhttp_new(base) : NULL;

    if (!http || evhttp_set_cb(http, "/", on_root, NULL) ||
        evhttp_set_cb(http, path, on_bytes, map_scratch(body_length)) ||
        evhttp_set_cb(http, "/echo", on_echo, NULL) ||
        evhttp_accept_socket(http, listen_on_loopback("http")))
        die("can't set up evhttp");
    return event_base_dispatch(base);
}
