/* Makes libevent seem to be of a series that weir doesn't know. */
#include <event2/event.h>

ev_uint32_t event_get_version_number(void)
{
    return 0x09000000;
}

const char *event_get_version(void)
{
    return "9.0.0";
}
