/* A program that knows nothing of weir, and runs the `main` of a module that it loads. */
#include <dlfcn.h>
#include <stdio.h>
#include <string.h>

int main(int argc, char **argv)
{
    void *module = argc == 2 ? dlopen(argv[1], RTLD_NOW) : NULL;
    void *address = module ? dlsym(module, "main") : NULL;
    int (*run)(void);

    if (!address) {
        fprintf(stderr, "%s\n", argc == 2 ? dlerror() : "usage: load MODULE");
        return 1;
    }
    memcpy(&run, &address, sizeof run); /* ISO C has no cast for this. */
    return run();
}
