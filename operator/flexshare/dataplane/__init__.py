"""What runs inside instance pods, and the load generator. It imports little, as pods may start on 10m of CPU."""
