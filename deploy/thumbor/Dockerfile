# docker build --tag aclbridge-thumbor:7.8.0 deploy/thumbor

FROM python:3.11-slim-bookworm
COPY requirements.txt thumbor.conf /etc/thumbor/
RUN pip install --no-cache-dir --no-deps --requirement /etc/thumbor/requirements.txt
USER 65532:65532
EXPOSE 8888
# At any lower level, thumbor logs the links with which it reads originals.
ENTRYPOINT ["thumbor", "--conf", "/etc/thumbor/thumbor.conf", "--log-level", "critical"]
