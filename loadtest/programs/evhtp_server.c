/* A server as libevhtp's users write it: `evhtp-server LENGTH [CERTIFICATE KEY]`.
 *
 * A POST gets its own body back, and any other request LENGTH bytes.
 */
#include <evhtp.h>
#include <stdbool.h>

#include "bench.h"
#include "net.h"

static size_t body_length;

static void on_request(evhtp_request_t *request, void *body)
{
    if (evhtp_request_get_method(request) == htp_method_POST)
        evbuffer_add_buffer(request->buffer_out, request->buffer_in);
    else
        evbuffer_add(request->buffer_out, body, body_length);
    evhtp_send_reply(request, EVHTP_RES_OK);
}

int main(int argc, char **argv)
{
    if (argc != 2 && argc != 4)
        die("usage: LENGTH [CERTIFICATE KEY]");
    body_length = parse_count(argv[1]);

    const bool secure = argc == 4;
    evhtp_ssl_cfg_t tls = {.pemfile = argv[2], .privfile = secure ? argv[3] : NULL};
    struct event_base *base = event_base_new();
    evhtp_t *server = base ? evhtp_new(base, NULL) : NULL;

    if (!server || (secure && evhtp_ssl_init(server, &tls)))
        die("can't set up libevhtp");
    evhtp_set_gencb(server, on_request, map_scratch(body_length));
    if (evhtp_accept_socket(server, listen_on_loopback(secure ? "https" : "http"), SOMAXCONN))
        die("can't accept");
    return event_base_dispatch(base);
}
