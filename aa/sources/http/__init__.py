"""JSON over HTTP, read with urllib3 and JMESPath."""
