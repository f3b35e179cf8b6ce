/* The ways in which a program can close a descriptor. */
#ifndef TESTS_CLOSING_H
#define TESTS_CLOSING_H

#include <fcntl.h>
#include <sys/syscall.h>

#include "scene.h"

/* Leaves the number `fd` free. It must be the highest that is open. */
static inline void close_by(const char *way, int fd)
{
    if (strcmp(way, "dup2") == 0) {
        CHECK(dup2(STDERR_FILENO, fd) == fd && syscall(SYS_close, fd) == 0);
    } else if (strcmp(way, "dup3") == 0) {
        CHECK(dup3(STDERR_FILENO, fd, 0) == fd && syscall(SYS_close, fd) == 0);
    } else if (strcmp(way, "fclose") == 0) {
        CHECK(fclose(fdopen(fd, "r")) == 0);
    } else if (strcmp(way, "freopen") == 0) {
        CHECK(fclose(freopen("/dev/null", "r", fdopen(fd, "r"))) == 0);
#ifdef CLOSE_RANGE_UNSHARE
    } else if (strcmp(way, "close_range") == 0) {
        CHECK(close_range((unsigned)fd, (unsigned)fd, 0) == 0);
    } else if (strcmp(way, "closefrom") == 0) {
        closefrom(fd);
#endif
    } else {
        CHECK((strcmp(way, "syscall") == 0 ? syscall(SYS_close, fd) : close(fd)) == 0);
    }
    CHECK(fcntl(fd, F_GETFD) < 0);
}

#endif
