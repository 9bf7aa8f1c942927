<?xml version="1.0" encoding="UTF-8"?>
<!-- Fast DDS's usual two transports, with room for large images. See docs/ros.md. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <transport_descriptors>
    <transport_descriptor>
      <transport_id>this_computer</transport_id>
      <type>SHM</type>
      <segment_size>50000000</segment_size>
      <maxMessageSize>10000000</maxMessageSize>
      <port_queue_capacity>4096</port_queue_capacity>
    </transport_descriptor>
    <transport_descriptor>
      <transport_id>other_computers</transport_id>
      <type>UDPv4</type>
      <receiveBufferSize>10000000</receiveBufferSize>
      <sendBufferSize>10000000</sendBufferSize>
    </transport_descriptor>
  </transport_descriptors>
  <participant profile_name="large_images" is_default_profile="true">
    <rtps>
      <useBuiltinTransports>false</useBuiltinTransports>
      <userTransports>
        <transport_id>this_computer</transport_id>
        <transport_id>other_computers</transport_id>
      </userTransports>
    </rtps>
  </participant>
</profiles>
