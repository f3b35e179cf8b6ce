# For FetchContent and add_subdirectory. weir's build is meson's: this runs it while the parent is
# configured, installs the result in the build tree, and imports that as find_package(weir) would.
cmake_minimum_required(VERSION 3.24)
project(weir LANGUAGES C)

set(WEIR_MESON_OPTIONS "" CACHE STRING "A list of further options for weir's `meson setup`")
find_program(WEIR_MESON meson REQUIRED)

set(tree "${PROJECT_BINARY_DIR}/meson")
set(prefix "${PROJECT_BINARY_DIR}/installed")
if(BUILD_SHARED_LIBS)
  set(kind shared)
else()
  set(kind static)
endif()
set(setup "${CMAKE_COMMAND}" -E env "CC=${CMAKE_C_COMPILER}" "CFLAGS=${CMAKE_C_FLAGS}"
  "${WEIR_MESON}" setup "${tree}" "${PROJECT_SOURCE_DIR}" "--prefix=${prefix}" --libdir=lib
  -Ddefault_library=${kind} -Dtests=false -Dserver=disabled -Dpreload=disabled ${WEIR_MESON_OPTIONS})

function(weir_run)
  execute_process(COMMAND ${ARGN} RESULT_VARIABLE status OUTPUT_VARIABLE log ERROR_VARIABLE log)
  if(NOT status EQUAL 0)
    message(FATAL_ERROR "weir's build failed:\n${log}")
  endif()
endfunction()

if(NOT setup STREQUAL WEIR_LAST_SETUP OR NOT EXISTS "${tree}/build.ninja")
  file(REMOVE_RECURSE "${tree}" "${prefix}")
  weir_run(${setup})
  set(WEIR_LAST_SETUP "${setup}" CACHE INTERNAL "")
endif()
weir_run("${CMAKE_COMMAND}" -E env --unset=DESTDIR "${WEIR_MESON}" install -C "${tree}" --only-changed)

# Not find_package, which FetchContent may have redirected to this very file.
include("${prefix}/lib/cmake/weir/weir-config.cmake")
get_directory_property(imported IMPORTED_TARGETS)
set_target_properties(${imported} PROPERTIES IMPORTED_GLOBAL TRUE)
