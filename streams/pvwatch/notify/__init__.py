"""Call-outs and due washes, sent to people by email, chat or webhook."""
