"""Tables in; messages and models in and out."""
