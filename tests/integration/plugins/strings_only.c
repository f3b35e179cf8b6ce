/* A program on the shared plugin whose only call into libevent_extra is a wrapped one, so that the
 * linker sees no need for that library. */
#include <event2/http.h>
#include <weir/event.h>

#include "scene.h"

int main(void)
{
    static char text[4096];

    CHECK(weir_event_install(weir_pool_create(NULL)) == 0);
    memset(text, 'a', sizeof text - 1);

    char *escaped = evhttp_htmlescape(text);

    CHECK(escaped && strcmp(escaped, text) == 0);
    free(escaped);
    return 0;
}
