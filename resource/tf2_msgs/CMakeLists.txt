cmake_minimum_required(VERSION 3.20)
project(tf2_msgs)

set(INTERFACE_DEPENDENCIES geometry_msgs)
include(../interfaces.cmake)
ament_package()
