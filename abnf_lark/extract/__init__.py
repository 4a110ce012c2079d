"""Documents to definitions: RFC text, xml2rfc, HTML and Markdown."""
