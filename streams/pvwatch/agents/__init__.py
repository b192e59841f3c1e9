"""The live driver: Kafka topics, the publisher and the Faust worker."""
