# Generates the messages and services of the project that includes this file.

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)
foreach(dependency IN LISTS INTERFACE_DEPENDENCIES)
  find_package(${dependency} REQUIRED)
endforeach()

file(GLOB definitions CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} msg/*.msg srv/*.srv)
rosidl_generate_interfaces(${PROJECT_NAME} ${definitions} DEPENDENCIES ${INTERFACE_DEPENDENCIES})
ament_export_dependencies(rosidl_default_runtime)

# The ROS wheels export include folders that only their build machine had.
get_directory_property(imported IMPORTED_TARGETS)
list(FILTER imported INCLUDE REGEX "__rosidl_generator_py$")
foreach(target IN LISTS imported)
  get_target_property(folders ${target} INTERFACE_INCLUDE_DIRECTORIES)
  if(folders)
    list(FILTER folders EXCLUDE REGEX "^/opt/python/")
    set_target_properties(${target} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "${folders}")
  endif()
endforeach()

# CMake refuses to export numpy's include folder when the virtual environment is in the checkout.
set(bindings ${PROJECT_NAME}__rosidl_generator_py)
if(TARGET ${bindings})
  set_target_properties(${bindings} PROPERTIES INTERFACE_INCLUDE_DIRECTORIES "")
endif()

# ROS opens its type support libraries by bare name, and nothing puts a virtual environment on
# LD_LIBRARY_PATH. Linked in through the run path, they are loaded by the time ROS asks.
if(CMAKE_INSTALL_RPATH AND NOT APPLE)
  set(dispatcher ${PROJECT_NAME}__rosidl_typesupport_c)
  target_link_options(${dispatcher} PRIVATE "LINKER:--no-as-needed")
  foreach(support fastrtps_c introspection_c)
    if(TARGET ${PROJECT_NAME}__rosidl_typesupport_${support})
      set_property(TARGET ${dispatcher} APPEND
                   PROPERTY LINK_LIBRARIES ${PROJECT_NAME}__rosidl_typesupport_${support})
    endif()
  endforeach()
endif()
