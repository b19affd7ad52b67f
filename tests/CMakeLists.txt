pkg_check_modules(CMOCKA REQUIRED IMPORTED_TARGET cmocka)

# Each unit/FOLDER/test_*.c is a program; what they share is in unit/support/.
file(GLOB SUPPORT_SOURCES CONFIGURE_DEPENDS unit/support/*.c)
add_library(test-support STATIC ${SUPPORT_SOURCES})
target_include_directories(test-support PUBLIC unit ${PROJECT_SOURCE_DIR}/src)
target_compile_definitions(test-support PUBLIC SOURCE_DIR="${PROJECT_SOURCE_DIR}")
target_link_libraries(test-support PUBLIC heat2mqtt-core PkgConfig::CMOCKA)

file(GLOB UNIT_TESTS CONFIGURE_DEPENDS unit/*/test_*.c)
foreach(source IN LISTS UNIT_TESTS)
  get_filename_component(name ${source} NAME_WE)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE test-support)
  add_test(NAME ${name} COMMAND ${name})
endforeach()

# It tries the console's options with a driver that the program does not have.
foreach(source arguments.c messages.c meter/target.c)
  target_sources(test_own_driver PRIVATE ${PROJECT_SOURCE_DIR}/src/cli/${source})
endforeach()

# Preloaded into programs that have no sanitizer, such as ser2net.
add_library(serial_shim SHARED tools/serial_shim.c)
set_target_properties(serial_shim PROPERTIES COMPILE_OPTIONS "-Wall;-Wextra" LINK_OPTIONS "")
target_link_libraries(serial_shim PRIVATE ${CMAKE_DL_LIBS})

add_library(clock_shim SHARED tools/clock_shim.c)
set_target_properties(clock_shim PROPERTIES COMPILE_OPTIONS "-Wall;-Wextra" LINK_OPTIONS "")
target_link_libraries(clock_shim PRIVATE ${CMAKE_DL_LIBS})

add_library(resolver_shim SHARED tools/resolver_shim.c)
set_target_properties(resolver_shim PROPERTIES COMPILE_OPTIONS "-Wall;-Wextra" LINK_OPTIONS "")
target_link_libraries(resolver_shim PRIVATE ${CMAKE_DL_LIBS})

pkg_check_modules(MODBUS REQUIRED IMPORTED_TARGET libmodbus)
target_link_libraries(test_libmodbus PRIVATE PkgConfig::MODBUS)

add_executable(fill_store bench/fill_store.c)
target_link_libraries(fill_store PRIVATE heat2mqtt-core)

add_executable(bare_publisher bench/bare_publisher.c)
target_include_directories(bare_publisher PRIVATE ${PAHO_INCLUDE_DIR})
target_link_libraries(bare_publisher PRIVATE ${PAHO_LIBRARY} Threads::Threads)

add_subdirectory(fuzz)
