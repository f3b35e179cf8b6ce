/* An address that parses is written out and parsed again, and must come to the same. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "net/address.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char *text = strndup((const char *)data, size);
    struct address first, second;

    if (text && !address_parse(text, &first)) {
        char again[sizeof(first.host) + sizeof("[]:65535")];

        snprintf(again, sizeof(again), strchr(first.host, ':') ? "[%s]:%u" : "%s:%u", first.host,
                 first.port);
        if (address_parse(again, &second) || strcmp(first.host, second.host) != 0 ||
            first.port != second.port)
            abort();
    }
    free(text);
    return 0;
}
