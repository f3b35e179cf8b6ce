/* A program that starts with neither library. `loader` lists what is loaded; `loader MODULE SCENE`
 * opens another test program privately, as an interpreter opens an extension, and runs it. */
#include <dlfcn.h>
#include <link.h>

#include "scene.h"

static int print_object(struct dl_phdr_info *info, size_t size, void *unused)
{
    (void)size;
    (void)unused;
    puts(info->dlpi_name);
    return 0;
}

int main(int argc, char **argv)
{
    int (*module_main)(int, char **);

    CHECK(dlerror() == NULL);
    if (argc == 1)
        return dl_iterate_phdr(print_object, NULL);

    void *module = dlopen(argv[1], RTLD_NOW | RTLD_LOCAL);
    void *address = module ? dlsym(module, "main") : NULL;

    CHECK(address != NULL);
    memcpy(&module_main, &address, sizeof address);
    return module_main(argc - 1, argv + 1);
}
