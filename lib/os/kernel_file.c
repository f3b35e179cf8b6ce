#include "kernel_file.h"

#include <ctype.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

bool weir__read_text(const char *directory, const char *name, char *text, size_t size)
{
    char path[PATH_MAX];
    const int path_length = snprintf(path, sizeof path, "%s/%s", directory, name);
    const int fd = (size_t)path_length < sizeof path ? open(path, O_RDONLY | O_CLOEXEC) : -1;

    if (fd < 0)
        return false;
    const ssize_t length = read(fd, text, size - 1);

    close(fd);
    text[length < 0 ? 0 : length] = '\0';
    return length > 0;
}

bool weir__read_number(const char *directory, const char *name, const char *label, uint64_t *number)
{
    char text[512], *rest = text;

    if (!weir__read_text(directory, name, text, sizeof text))
        return false;
    for (const char *line; (line = strsep(&rest, "\n"));) {
        if (strncmp(line, label, strlen(label)) != 0)
            continue;
        const char *digits = line + strlen(line);

        while (digits > line && isdigit((unsigned char)digits[-1]))
            digits--;
        *number = strtoull(digits, NULL, 10);
        return *digits != '\0';
    }
    return false;
}
