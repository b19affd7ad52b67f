set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR})

# The simulator shares no code with the gateway, so that a misreading in one shows against the other.
file(GLOB_RECURSE SIM_SOURCES CONFIGURE_DEPENDS sim/*.c)
if(SIM_SOURCES)
  add_executable(heat2mqtt-sim ${SIM_SOURCES})
  target_compile_options(heat2mqtt-sim PRIVATE ${STRICT_WARNINGS})
  target_link_libraries(heat2mqtt-sim PRIVATE PkgConfig::CJSON Threads::Threads m)
endif()

pkg_check_modules(LIBRARIES REQUIRED IMPORTED_TARGET libserialport libconfig sqlite3 libssl libcrypto libcrypt
  libevent_core libevent_extra libevent_openssl zlib)
# Not through pkg-config: on Debian 13 that brings in minizip's crypt.h, which hides the system's.
find_library(XLSXWRITER_LIBRARY xlsxwriter REQUIRED)
find_library(CSV_LIBRARY csv REQUIRED)
find_path(PAHO_INCLUDE_DIR MQTTAsync.h REQUIRED)
find_library(PAHO_LIBRARY paho-mqtt3as REQUIRED)

file(GLOB MODEL_FILES CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/conf/models/*.cfg)
include(embed.cmake)
embed_files(builtin_models ${MODEL_FILES})
embed_files(web_assets ${CMAKE_CURRENT_SOURCE_DIR}/status/pages/style.css)

file(GLOB_RECURSE CORE_SOURCES CONFIGURE_DEPENDS *.c)
list(FILTER CORE_SOURCES EXCLUDE REGEX "/src/(sim|cli)/[^;]*$")
add_library(heat2mqtt-core STATIC ${CORE_SOURCES} ${CMAKE_CURRENT_BINARY_DIR}/builtin_models.c
  ${CMAKE_CURRENT_BINARY_DIR}/web_assets.c)
target_compile_options(heat2mqtt-core PRIVATE ${STRICT_WARNINGS})
target_include_directories(heat2mqtt-core PUBLIC ${PROJECT_SOURCE_DIR}/include ${PAHO_INCLUDE_DIR})
target_link_libraries(heat2mqtt-core PUBLIC PkgConfig::LIBRARIES PkgConfig::CJSON ${PAHO_LIBRARY}
  ${XLSXWRITER_LIBRARY} ${CSV_LIBRARY} Threads::Threads m)

file(GLOB_RECURSE CLI_SOURCES CONFIGURE_DEPENDS cli/*.c)
if(CLI_SOURCES)
  add_executable(heat2mqtt ${CLI_SOURCES})
  target_compile_options(heat2mqtt PRIVATE ${STRICT_WARNINGS})
  target_link_libraries(heat2mqtt PRIVATE heat2mqtt-core)
endif()
