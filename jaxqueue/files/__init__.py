"""Writing files safely. It knows no queues."""
