/* Threads that load the plugin named on the command line, use a pool in it, unload it and end. */
#include <dlfcn.h>
#include <pthread.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

struct use {
    const char *path;
    bool background_thread, destroy;
    int result;
};

static void *load_use_and_unload(void *context)
{
    struct use *use = context;
    void *module = dlopen(use->path, RTLD_NOW);
    void *symbol = module ? dlsym(module, "use_a_pool") : NULL;
    int (*use_a_pool)(bool background_thread, bool destroy);

    if (!symbol) {
        fprintf(stderr, "%s\n", dlerror());
        return NULL;
    }
    memcpy(&use_a_pool, &symbol, sizeof use_a_pool);
    use->result = use_a_pool(use->background_thread, use->destroy) | dlclose(module);
    return NULL;
}

int main(int argc, char **argv)
{
    for (int i = 0; i < 4; i++) {
        struct use use = {argv[argc - 1], .background_thread = i % 2, .destroy = i < 2, -1};
        pthread_t thread;

        if (pthread_create(&thread, NULL, load_use_and_unload, &use) != 0)
            return 1;
        pthread_join(thread, NULL);
        if (use.result != 0)
            return 1;
    }
    usleep(20000); /* The last background thread runs decay meanwhile. */
    return 0;
}
