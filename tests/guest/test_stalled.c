/* weir-server, with its default flags, in a cgroup that is charged for its sockets too. */
#include <netinet/in.h>
#include <signal.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "guest.h"

#define CGROUP "/sys/fs/cgroup/server"

enum {
    STALLED = 500,
    PORT = 8080
};

static void serve(void)
{
    join_cgroup(CGROUP);
    execl("/weir-server", "weir-server", (char *)NULL);
    fail();
}

/* Returns the socket, or -1 if nobody listens. */
static int ask_for(const char *path)
{
    const struct sockaddr_in address = {
        .sin_family = AF_INET, .sin_port = htons(PORT), .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
    const int fd = socket(AF_INET, SOCK_STREAM, 0);

    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &(struct timeval){.tv_sec = 20},
               sizeof(struct timeval));
    if (connect(fd, (const struct sockaddr *)&address, sizeof address)) {
        close(fd);
        return -1;
    }
    assert_true(dprintf(fd, "GET %s HTTP/1.1\r\nHost: guest\r\nConnection: close\r\n\r\n", path) >
                0);
    return fd;
}

static size_t length_of_reply(int fd)
{
    static char bytes[64 * KIB];
    size_t total = 0;

    for (ssize_t length; (length = read(fd, bytes, sizeof bytes)); total += (size_t)length)
        assert_true(length > 0);
    close(fd);
    return total;
}

GUEST_TEST(a_newcomer_is_served_beside_stalled_downloads)
{
    int stalled[STALLED], first;
    char byte;

    make_cgroup(CGROUP);
    write_file(CGROUP, "memory.max", "128M");

    const pid_t server = spawn(serve);

    for (int tries = 0; (first = ask_for("/")) < 0; usleep(100000))
        assert_true(++tries < 300);
    assert_true(length_of_reply(first) > 0);
    for (size_t i = 0; i < STALLED; i++) {
        stalled[i] = ask_for("/bytes/8000000");
        assert_int_equal(recv(stalled[i], &byte, 1, MSG_PEEK), 1);
    }
    sleep(1);
    print_message("the cgroup is charged %zu MiB, of which %zu are for sockets\n",
                  read_number(CGROUP, "memory.current", "") / MIB,
                  read_number(CGROUP, "memory.stat", "sock ") / MIB);
    assert_true(length_of_reply(ask_for("/bytes/8000000")) > 8000000);
    assert_true(length_of_reply(stalled[0]) > 8000000);
    assert_true(length_of_reply(stalled[STALLED - 1]) > 8000000);
    assert_int_equal(read_number(CGROUP, "memory.events", "max "), 0);
    assert_int_equal(waitpid(server, NULL, WNOHANG), 0);
    kill(server, SIGKILL);
    await(server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_newcomer_is_served_beside_stalled_downloads),
    };

    require_guest();
    return cmocka_run_group_tests(tests, NULL, NULL);
}
