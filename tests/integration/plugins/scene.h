/* What the preload's test programs share. None of them knows of weir: each plays the scene that its
 * argument names, prints what it saw, and exits with 0 unless a check fails. */
#ifndef TESTS_SCENE_H
#define TESTS_SCENE_H

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) check(condition, #condition, __LINE__)

static inline void check(bool holds, const char *condition, int line)
{
    if (!holds) {
        fprintf(stderr, "line %d: not so: %s\n", line, condition);
        _exit(1);
    }
}

struct scene {
    const char *name;
    void (*play)(void);
};

/* `scenes` ends with a NULL name. */
static inline int play(const struct scene *scenes, int argc, char **argv)
{
    CHECK(argc == 2);
    while (scenes->name && strcmp(scenes->name, argv[1]) != 0)
        scenes++;
    CHECK(scenes->name != NULL);
    scenes->play();
    return 0;
}

/* Does `work` before a fork, and then on both sides of it. */
static inline void fork_around(void (*work)(void))
{
    int status;

    work();
    fflush(stdout);

    const pid_t child = fork();

    CHECK(child >= 0);
    work();
    if (child == 0)
        exit(0);
    CHECK(waitpid(child, &status, 0) == child && status == 0);
}

/* A program's own allocator. Its blocks have a header, so it knows a stranger, and no other
 * allocator survives one of them. */
enum {
    OWN_HEADER = 16
};

static const char own_mark[OWN_HEADER] = "the program's";
static atomic_long own_taken, own_live;

static inline char *own_header(void *block)
{
    char *header = (char *)block - OWN_HEADER;

    CHECK(memcmp(header, own_mark, OWN_HEADER) == 0);
    return header;
}

static inline void *own_realloc(void *block, size_t size)
{
    char *header = realloc(block ? own_header(block) : NULL, OWN_HEADER + size);

    CHECK(header != NULL);
    own_taken += !block;
    own_live += !block;
    memcpy(header, own_mark, OWN_HEADER);
    return header + OWN_HEADER;
}

static inline void *own_malloc(size_t size)
{
    return own_realloc(NULL, size);
}

static inline void own_free(void *block)
{
    if (block) {
        free(own_header(block));
        own_live--;
    }
}

#endif
