/* Listening addresses. Only address_listen asks the resolver, so parsing is free of effects. */
#include "net/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <errno.h>
#include <net/if.h>
#include <netdb.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/un.h>
#include <weir/stream.h>

#define EXPECTED_FORM "expected PORT, :PORT, HOST:PORT or [IPV6]:PORT"

static bool is_number(const char *text)
{
    return *text != '\0' && text[strspn(text, "0123456789")] == '\0';
}

static bool is_name(const char *host)
{
    for (; *host != '\0'; host++) {
        if (!isalnum((unsigned char)*host) && !strchr("-._", *host))
            return false;
    }
    return true;
}

/* The number may have a zone after it, as in "fe80::1%eth0". */
static bool is_ipv6(const char *host)
{
    char number[INET6_ADDRSTRLEN];
    struct in6_addr parsed;
    size_t length = strcspn(host, "%");

    if (length >= sizeof(number) || (host[length] == '%' && !is_name(host + length + 1)))
        return false;
    memcpy(number, host, length);
    number[length] = '\0';
    return inet_pton(AF_INET6, number, &parsed) == 1;
}

static const char *parse_host(const char *text, size_t length, char host[ADDRESS_HOST_SIZE])
{
    bool bracketed = length >= 2 && text[0] == '[' && text[length - 1] == ']';

    if (bracketed) {
        text++;
        length -= 2;
    } else if (length == 1 && text[0] == '*') {
        length = 0;
    }
    if (length >= ADDRESS_HOST_SIZE)
        return "the host is too long";
    memcpy(host, text, length);
    host[length] = '\0';

    if (bracketed)
        return is_ipv6(host) ? NULL : "brackets must hold an IPv6 address";
    return is_name(host) ? NULL : EXPECTED_FORM;
}

const char *address_parse(const char *text, struct address *address)
{
    static const char loopback[] = "127.0.0.1";
    const char *colon = strrchr(text, ':');
    const char *port = colon ? colon + 1 : text;

    if (!is_number(port))
        return EXPECTED_FORM;
    unsigned long number = strtoul(port, NULL, 10);
    if (number > UINT16_MAX)
        return "the port must be from 0 to 65535";
    address->port = (uint16_t)number;

    if (!colon)
        return parse_host(loopback, strlen(loopback), address->host);
    return parse_host(text, (size_t)(colon - text), address->host);
}

/* Returns a socket, or a negative errno. */
static int listen_at(const struct addrinfo *at, bool share, bool every_interface)
{
    unsigned flags = share ? WEIR_LISTEN_REUSE_PORT : 0;
    int fd;

    if (at->ai_family == AF_INET6 && !every_interface)
        flags |= WEIR_LISTEN_IPV6_ONLY;
    int result = weir_socket_listen(at->ai_addr, at->ai_addrlen, flags, &fd, 1);
    return result == 0 ? fd : result;
}

static bool is_unavailable(int result)
{
    return result == -EAFNOSUPPORT || result == -EADDRNOTAVAIL;
}

/* Listens at the first of `found` that this machine has. A busy port ends the search: moving on to
 * the name's next address would hide it. */
static int listen_at_first(const struct addrinfo *found, bool share, bool every_interface)
{
    /* One IPv6 socket covers every interface. For a name, IPv4 is what all clients can reach. */
    int preferred = every_interface ? AF_INET6 : AF_INET;
    int result = -EADDRNOTAVAIL;

    for (int pass = 0; pass < 2; pass++) {
        for (const struct addrinfo *at = found; at && is_unavailable(result); at = at->ai_next) {
            if ((at->ai_family == preferred) == (pass == 0))
                result = listen_at(at, share, every_interface);
        }
    }
    return result;
}

int address_listen(const struct address *address, bool share, const char **why)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM,
                                   .ai_flags = AI_PASSIVE | AI_NUMERICSERV};
    bool every_interface = address->host[0] == '\0';
    struct addrinfo *found;
    char port[sizeof("65535")];

    snprintf(port, sizeof(port), "%u", address->port);
    int error = getaddrinfo(every_interface ? NULL : address->host, port, &hints, &found);
    if (error != 0) {
        *why = error == EAI_SYSTEM ? strerror(errno) : gai_strerror(error);
        return -1;
    }

    int result = listen_at_first(found, share, every_interface);
    freeaddrinfo(found);
    if (result < 0) {
        *why = strerror(-result);
        return -1;
    }
    return result;
}

uint16_t address_port_of_socket(int fd)
{
    struct sockaddr_in6 bound = {0}; /* IPv4 has its port in the same place. */
    socklen_t length = sizeof(bound);

    if (getsockname(fd, (struct sockaddr *)&bound, &length) != 0)
        return 0;
    return bound.sin6_family == AF_INET || bound.sin6_family == AF_INET6 ? ntohs(bound.sin6_port)
                                                                         : 0;
}

bool address_of_socket(int fd, char text[ADDRESS_TEXT_SIZE])
{
    struct sockaddr_storage bound = {0};
    socklen_t length = sizeof(bound);
    char host[INET6_ADDRSTRLEN + IF_NAMESIZE];
    char port[sizeof("65535")];

    if (getsockname(fd, (struct sockaddr *)&bound, &length) != 0)
        return false;
    if (bound.ss_family == AF_UNIX) {
        const char *path = (const char *)&bound + offsetof(struct sockaddr_un, sun_path);

        snprintf(text, ADDRESS_TEXT_SIZE, "%c%.107s", path[0] ? path[0] : '@', path + 1);
        return true;
    }
    if (getnameinfo((struct sockaddr *)&bound, length, host, sizeof(host), port, sizeof(port),
                    NI_NUMERICHOST | NI_NUMERICSERV) != 0) {
        errno = EAFNOSUPPORT;
        return false;
    }
    snprintf(text, ADDRESS_TEXT_SIZE, strchr(host, ':') ? "[%s]:%s" : "%s:%s", host, port);
    return true;
}
