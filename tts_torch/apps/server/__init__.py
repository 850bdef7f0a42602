"""The server, which speaks LibreTranslate's and Apertium's protocols and has a page. It needs the extra `serve`."""
