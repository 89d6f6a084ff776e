"""The bundled synthetic deposits, and their studies."""
