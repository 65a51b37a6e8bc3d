cmake_minimum_required(VERSION 3.8)
project(clfcbf_interfaces)

find_package(ament_cmake REQUIRED)
find_package(rosidl_default_generators REQUIRED)

rosidl_generate_interfaces(${PROJECT_NAME}
  msg/Equilibrium.msg
  msg/Obstacle.msg
  msg/ObstacleShape.msg
  srv/Compatibilize.srv
)

ament_export_dependencies(rosidl_default_runtime)
ament_package()
