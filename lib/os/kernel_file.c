#include "kernel_file.h"

#include <ctype.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

static bool visit_lines(int fd, line_fn *visit, void *context)
{
    char text[PATH_MAX + 1];
    size_t length = 0;
    bool skipping = false;

    for (ssize_t got; (got = read(fd, text + length, PATH_MAX - length)) > 0;) {
        char *line = text, *const end = text + length + got;

        for (char *stop; (stop = memchr(line, '\n', (size_t)(end - line))); line = stop + 1) {
            *stop = '\0';
            if (!skipping && visit(line, context))
                return true;
            skipping = false;
        }
        length = (size_t)(end - line);
        memmove(text, line, length);
        if (length == PATH_MAX) {
            skipping = true;
            length = 0;
        }
    }
    text[length] = '\0';
    return length && !skipping && visit(text, context);
}

bool weir__read_lines(const char *directory, const char *name, line_fn *visit, void *context)
{
    char path[PATH_MAX];
    const int path_length = snprintf(path, sizeof path, "%s/%s", directory, name);
    const int fd = (size_t)path_length < sizeof path ? open(path, O_RDONLY | O_CLOEXEC) : -1;

    if (fd < 0)
        return false;
    const bool stopped = visit_lines(fd, visit, context);

    close(fd);
    return stopped;
}

struct number_search {
    const char *label;
    uint64_t number;
    bool found;
};

static bool take_number(char *line, void *context)
{
    struct number_search *search = context;

    if (strncmp(line, search->label, strlen(search->label)) != 0)
        return false;
    const char *digits = line + strlen(line);

    while (digits > line && isdigit((unsigned char)digits[-1]))
        digits--;
    search->number = strtoull(digits, NULL, 10);
    search->found = *digits != '\0';
    return true;
}

bool weir__read_number(const char *directory, const char *name, const char *label, uint64_t *number)
{
    struct number_search search = {.label = label};

    weir__read_lines(directory, name, take_number, &search);
    if (search.found)
        *number = search.number;
    return search.found;
}
