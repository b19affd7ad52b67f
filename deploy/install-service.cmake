# Runs at install time, when the prefix is known: places the configuration and the systemd unit.
set(CONFIG_DIR "${CMAKE_INSTALL_PREFIX}/etc/heat2mqtt")
if(CMAKE_INSTALL_PREFIX MATCHES "^(/usr|/usr/local)?$")
  set(CONFIG_DIR /etc/heat2mqtt)
endif()

file(MAKE_DIRECTORY "$ENV{DESTDIR}${CONFIG_DIR}/models")
if(EXISTS "$ENV{DESTDIR}${CONFIG_DIR}/heat2mqtt.cfg")
  message(STATUS "Keeping: $ENV{DESTDIR}${CONFIG_DIR}/heat2mqtt.cfg")
else()
  # Copied rather than installed: removing what the manifest lists must not take a site's configuration.
  message(STATUS "Installing: $ENV{DESTDIR}${CONFIG_DIR}/heat2mqtt.cfg")
  file(COPY "${CMAKE_CURRENT_LIST_DIR}/../conf/heat2mqtt.cfg" DESTINATION "$ENV{DESTDIR}${CONFIG_DIR}"
       NO_SOURCE_PERMISSIONS)
endif()

set(unit "${CMAKE_INSTALL_PREFIX}/lib/systemd/system/heat2mqtt.service")
message(STATUS "Installing: $ENV{DESTDIR}${unit}")
configure_file("${CMAKE_CURRENT_LIST_DIR}/heat2mqtt.service.in" "$ENV{DESTDIR}${unit}" @ONLY)
list(APPEND CMAKE_INSTALL_MANIFEST_FILES "${unit}")
